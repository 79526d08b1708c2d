package point

import (
	"encoding/json"
	"math"
	"slices"
	"time"
	"unicode"
	"unicode/utf8"
)

// AppendJSON writes the sample's payload.
func (s Sample) AppendJSON(to []byte) []byte {
	if s.Value.form == FormText {
		to = append(to, `{"text":`...)
	} else {
		to = append(to, `{"value":`...)
	}
	to = s.AppendJSONValue(to)
	if state, ok := s.Point.StateOf(s.Value); ok {
		to = AppendJSONString(append(to, `,"state":`...), state)
	}
	if s.Point.Unit != "" {
		to = AppendJSONString(append(to, `,"unit":`...), s.Point.Unit)
	}
	to = AppendJSONString(append(to, `,"quality":`...), s.Reason.Quality())
	if s.Reason != None {
		to = AppendJSONString(append(to, `,"reason":`...), s.Reason.String())
	}
	return closeWithTime(to, s.Time)
}

// AppendJSONValue writes the sample's value. A number that can have a fraction always has a decimal point,
// because consumers take a column's type from the first value that they see.
func (s *Sample) AppendJSONValue(to []byte) []byte {
	if s.Value.form != FormFloat {
		return s.Value.AppendJSON(to)
	}
	f := s.Value.Float()
	from := len(to)
	to = appendFloat(to, f)
	// Without an exponent, a fraction always shows.
	if f != math.Trunc(f) && math.Abs(f) >= smallestPlain {
		return to
	}
	return withDecimalPoint(to, from)
}

// withDecimalPoint makes 23 into 23.0, and 1e+21 into 1.0e+21. The number starts at from.
func withDecimalPoint(to []byte, from int) []byte {
	for i := from; i < len(to); i++ {
		switch to[i] {
		case '.':
			return to
		case 'e':
			return slices.Insert(to, i, '.', '0')
		}
	}
	return append(to, '.', '0')
}

// AppendJSON writes the result's payload. That of a command to a whole device has "values" for "value".
func (r Result) AppendJSON(to []byte) []byte {
	to = append(to, '{')
	if r.ID != "" {
		to = append(AppendJSONString(append(to, `"id":`...), r.ID), ',')
	}
	to = AppendJSONString(append(to, `"status":`...), string(r.Status))
	switch {
	case len(r.Values) == 0:
	case r.Point != "":
		to = r.Values[0].Value.AppendJSON(append(to, `,"value":`...))
	default:
		to = append(to, `,"values":{`...)
		for _, held := range r.Values {
			to = append(AppendJSONString(to, held.Point), ':')
			to = append(held.Value.AppendJSON(to), ',')
		}
		to[len(to)-1] = '}'
	}
	if r.Unverified {
		to = append(to, `,"verified":false`...)
	}
	if r.Error != "" {
		to = AppendJSONString(append(to, `,"error":`...), r.Error)
	}
	return closeWithTime(to, r.Time)
}

func closeWithTime(to []byte, t time.Time) []byte {
	return append(AppendJSONTime(append(to, `,"ts":`...), t), '}')
}

// AppendJSONTime writes a time as a string in TimeLayout. It starts from RFC 3339, which Go writes several times as fast.
func AppendJSONTime(to []byte, t time.Time) []byte {
	to = t.UTC().AppendFormat(append(to, '"'), time.RFC3339)
	ms := t.Nanosecond() / int(time.Millisecond)
	return append(to[:len(to)-1], '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z', '"')
}

// AppendJSONString writes s as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func AppendJSONString(to []byte, s string) []byte {
	const hex = "0123456789abcdef"
	plain := 0
	for plain < len(s) && needsNoEscape(s[plain]) {
		plain++
	}
	to = append(append(to, '"'), s[:plain]...)
	for _, r := range s[plain:] {
		switch {
		case r == '"' || r == '\\':
			to = append(to, '\\', byte(r))
		case unicode.IsControl(r) || r == '\u2028' || r == '\u2029':
			to = append(to, '\\', 'u', hex[r>>12], hex[r>>8&0xF], hex[r>>4&0xF], hex[r&0xF])
		default:
			to = utf8.AppendRune(to, r)
		}
	}
	return append(to, '"')
}

// AppendJSON writes a number, a string or null.
func (v Value) AppendJSON(to []byte) []byte {
	if v.form == FormText {
		return AppendJSONString(to, v.Text())
	}
	return v.Append(to)
}

// MarshalJSON implements json.Marshaler.
func (v Value) MarshalJSON() ([]byte, error) { return v.AppendJSON(nil), nil }

// UnmarshalJSON implements json.Unmarshaler. A whole number comes back as an integer, whatever its form was.
func (v *Value) UnmarshalJSON(raw []byte) (err error) {
	switch {
	case string(raw) == "null":
		*v = Value{}
	case len(raw) > 0 && raw[0] == '"':
		var text string
		err = json.Unmarshal(raw, &text)
		*v = String(text)
	default:
		*v, err = ParseNumber(string(raw))
	}
	return err
}

func needsNoEscape(c byte) bool {
	printable := c >= ' ' && c <= '~'
	return printable && c != '"' && c != '\\'
}
