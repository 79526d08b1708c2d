package advice

import (
	"bytes"
	"fmt"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/status"
)

// ExchangeInBrief says on one line who was asked what, and what came of it.
func ExchangeInBrief(e status.Exchange) string {
	outcome := e.Error
	switch function := e.Request.Function; {
	case outcome != "":
	case function.Writes():
		outcome = "acknowledged"
	case bus.Table(function).Bits():
		outcome = fmt.Sprint(e.Values)
	default:
		outcome = fmt.Sprintf("%04X", e.Values)
	}
	return fmt.Sprintf("%s slave %d: %v → %s (%.1f ms)", strings.TrimSuffix(e.Bus+"/"+e.Device, "/"), e.Request.Slave, e.Request, outcome, 1000*e.Took.Seconds())
}

// FrameText gives a valid ASCII or AOB frame as its text, and anything else in hex.
func FrameText(frame []byte) string {
	const shortestText, stx, etx = 8, "\x02", "\x03"
	body := bytes.TrimSuffix(bytes.TrimSuffix(bytes.TrimPrefix(frame, []byte(stx)), []byte(etx)), []byte("\r\n"))
	if len(body) >= shortestText && len(body) == len(frame)-2 && !bytes.ContainsFunc(body, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return strings.NewReplacer(stx, "<STX>", etx, "<ETX>", "\r\n", "<CR><LF>").Replace(string(frame))
	}
	return fmt.Sprintf("% X", frame)
}
