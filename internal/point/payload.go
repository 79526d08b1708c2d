package point

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// ParseCommand reads the payload of a command to one point, or with an empty
// name to several of a device. Anything that it does not understand is an
// error, since a command that is half understood may do what was not asked.
// On an error the Command has no Values, but can still be answered.
func ParseCommand(device, name string, payload []byte) (Command, error) {
	c := Command{Device: device, Point: name}
	err := c.read(payload)
	if err != nil {
		c.Values = nil
	}
	return c, err
}

var errNeedsValues = errors.New(`a command to a device is {"values": {"point": value, …}}`)

func (c *Command) read(payload []byte) error {
	if len(payload) > MaxCommandSize {
		return fmt.Errorf("the command has %d bytes; the limit is %d KB", len(payload), MaxCommandSize>>10)
	}
	payload = bytes.TrimSpace(bytes.TrimPrefix(payload, []byte("\uFEFF")))
	switch {
	case !utf8.Valid(payload):
		return errors.New("the command is not UTF-8 text")
	case len(payload) == 0:
		return errors.New("the command is empty")
	case payload[0] == '{':
		return c.readObject(payload)
	case c.Point == "":
		return errNeedsValues
	case payload[0] == '"' && json.Valid(payload) || string(payload) == "null":
		return c.assign(c.Point, payload)
	default:
		c.Values = []Assignment{{c.Point, string(payload)}}
		return nil
	}
}

func (c *Command) readObject(payload []byte) error {
	members, err := membersOf(payload)
	wanted := "value"
	if c.Point == "" {
		wanted = "values"
	}
	// The loop outlasts an error, so that the result can carry the id.
	for _, m := range members {
		var problem error
		switch {
		case m.key == "id":
			problem = readText("id", m.value, &c.ID)
		case m.key == "by":
			problem = readText("by", m.value, &c.By)
		case m.key == "expires":
			problem = c.readExpires(m.value)
		case m.key != wanted:
			problem = fmt.Errorf("unknown key %s; a command here has %s, id, expires and by", Quote(m.key), wanted)
		case c.Point == "":
			problem = c.readValues(m.value)
		default:
			problem = c.assign(c.Point, m.value)
		}
		err = cmp.Or(err, problem)
	}
	if err == nil && len(c.Values) == 0 {
		return fmt.Errorf("the command has no %s", wanted)
	}
	return err
}

func readText(key string, raw json.RawMessage, into *string) error {
	text, ok := scalarText(raw)
	switch {
	case string(raw) == "null":
	case !ok:
		return errors.New(key + " must be a text or a number")
	default:
		*into = text
	}
	return nil
}

func (c *Command) readExpires(raw json.RawMessage) error {
	if string(raw) == "null" {
		return nil
	}
	text, _ := scalarText(raw)
	expires, err := time.Parse(time.RFC3339, strings.ToUpper(text))
	if err != nil {
		return fmt.Errorf("expires is %s, not an RFC 3339 time with a zone, such as 2026-03-01T08:15:30Z", Quote(text))
	}
	c.Expires = expires
	if expires.IsZero() {
		// The year 1 is long past, and must not read as "never".
		c.Expires = expires.Add(time.Nanosecond)
	}
	return nil
}

func (c *Command) readValues(raw json.RawMessage) error {
	if raw[0] != '{' {
		return errNeedsValues
	}
	members, err := membersOf(raw)
	for _, m := range members {
		err = cmp.Or(err, c.assign(m.key, m.value))
	}
	return err
}

func (c *Command) assign(name string, raw json.RawMessage) error {
	text, ok := scalarText(raw)
	if !ok {
		return fmt.Errorf("the value for %s must be a number, a text, true or false", Quote(name))
	}
	c.Values = append(c.Values, Assignment{Point: name, Value: text})
	return nil
}

// scalarText returns a JSON string's content, or a number or boolean as it was written.
func scalarText(raw json.RawMessage) (text string, ok bool) {
	if raw[0] == '"' {
		err := json.Unmarshal(raw, &text)
		return text, err == nil
	}
	return string(raw), !strings.ContainsRune("{[n", rune(raw[0]))
}

type member struct {
	key   string
	value json.RawMessage
}

// membersOf splits a JSON object in order, which Unmarshal cannot do, nor see
// a repeated key. With an error it returns the members that could be read.
func membersOf(object []byte) (members []member, err error) {
	if !json.Valid(object) {
		err = fmt.Errorf("the command is not valid JSON: %w", json.Unmarshal(object, &struct{}{}))
	}
	decoder := json.NewDecoder(bytes.NewReader(object))
	_, _ = decoder.Token() // the opening brace
	seen := map[string]bool{}
	for decoder.More() {
		token, _ := decoder.Token()
		key, ok := token.(string)
		var value json.RawMessage
		if !ok || decoder.Decode(&value) != nil {
			break
		}
		if folded := strings.ToLower(key); !seen[folded] {
			seen[folded] = true
		} else if err == nil {
			err = fmt.Errorf("%s is given twice", Quote(key))
		}
		members = append(members, member{key: key, value: value})
	}
	return members, err
}
