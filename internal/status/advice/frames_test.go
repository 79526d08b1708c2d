package advice

import "testing"

func TestTextFramesAreShownAsText(t *testing.T) {
	for frame, want := range map[string]string{
		":010300000001FB\r\n":        ":010300000001FB<CR><LF>",
		"\x020012000101wb02BE\x03":   "<STX>0012000101wb02BE<ETX>",
		"\x02\x03\x06ABCDEF\x41\x03": "02 03 06 41 42 43 44 45 46 41 03",
		":01030000\x1b001FB\r\n":     "3A 30 31 30 33 30 30 30 30 1B 30 30 31 46 42 0D 0A",
	} {
		if got := FrameText([]byte(frame)); got != want {
			t.Errorf("%q: got %q, want %q", frame, got, want)
		}
	}
}
