package config

import (
	"bytes"
	"fmt"
	"regexp"
)

// yaml.v3 needs about 200 bytes for each node, and cannot be stopped halfway.
// So a file is measured by its punctuation before it is parsed.
const (
	// maxFileSize bounds a configuration or a profile, in bytes.
	maxFileSize = 16 << 20
	// maxEntries bounds the keys and list items of a file together. One makes at most three nodes.
	maxEntries = 16 * MaxPoints
	// maxItems bounds the items in a row without a key, which are data and no configuration.
	maxItems = 4 * MaxPoints
	// maxIndent bounds the depth of blocks. The library looks through the comments before it for each block that ends.
	maxIndent = 200
)

var (
	errTooManyEntries = fmt.Errorf("up to here the file has more than %d keys and list items; put the points of like devices in one profile, or split the site between gateways", maxEntries)
	errTooManyItems   = fmt.Errorf("a list or mapping here has more than %d items without a key; remove what is no part of the configuration", maxItems)
	errTooDeep        = fmt.Errorf("the line is indented by more than %d columns; remove the spaces or dashes at its start", maxIndent)
	errCostlyTag      = fmt.Errorf("with %%TAG written out in each tag, the file is too large; remove the line")
)

// checkLimits returns the limit that a text is past, if any, and the offset at which it passes it.
func checkLimits(text []byte) (offset int, err error) {
	if offset = costlyTag(text); offset >= 0 {
		return offset, errCostlyTag
	}
	var count entryCount
	offset = 0
	for line := range bytes.Lines(text) {
		count.addLine(line)
		if count.sinceKey > maxItems {
			return offset, errTooManyItems
		}
		if count.entries > maxEntries {
			return offset, errTooManyEntries
		}
		if indentOf(line) > maxIndent {
			return offset, errTooDeep
		}
		offset += len(line)
	}
	return 0, nil
}

// entryCount counts the marks that begin a key or an item. It knows no quotes, so those inside a value count too.
type entryCount struct {
	entries, sinceKey int
	// inBrackets is true from a mark that begins an item between brackets or braces, up to that item's colon.
	inBrackets bool
}

func (c *entryCount) addLine(line []byte) {
	if isComment(line) {
		c.entries++
		return
	}
	for i, mark := range line {
		switch mark {
		case ',', '[', '{':
			c.addItem()
			c.inBrackets = true
		case '-':
			if !goesOn(line[i+1:]) {
				c.addItem()
			}
		case '#':
			c.entries++
		case '}', ']':
			c.inBrackets = false
		case ':', '?':
			c.addKey()
		}
	}
}

func (c *entryCount) addItem() {
	c.entries++
	c.sinceKey++
}

func (c *entryCount) addKey() {
	if !c.inBrackets {
		c.entries++
	}
	c.inBrackets = false
	if c.sinceKey <= maxItems {
		c.sinceKey = 0
	}
}

// goesOn reports whether a dash before this text is part of a word or a number.
func goesOn(rest []byte) bool { return len(rest) > 0 && rest[0] > ' ' && rest[0] <= '~' }

// isComment is false for a line on which a quoted value could end, or which the library breaks in two.
func isComment(line []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(line, " \t"), []byte("#")) && !bytes.ContainsAny(line, "\"'\u2028\u2029")
}

// indentOf counts the marks that open blocks as indentation. A blank line or a comment has none.
func indentOf(line []byte) int {
	if len(bytes.TrimSpace(line)) == 0 || isComment(line) {
		return 0
	}
	indent := line[:len(line)-len(bytes.TrimLeft(line, " -?:"))]
	return bytes.LastIndexByte(indent, ' ') + 1
}

var tagDirective = regexp.MustCompile(`%TAG[ \t]+![^ \t\n]*[ \t]+[^ \t\n]+`)

// costlyTag returns the offset of a %TAG whose text is too much to copy into every tag, as the library would, or -1.
func costlyTag(text []byte) int {
	const mostCopied = 8 * maxFileSize
	room := mostCopied / max(1, bytes.Count(text, []byte("!")))
	for at := 0; ; {
		found := tagDirective.FindIndex(text[at:])
		if found == nil {
			return -1
		}
		room -= found[1] - found[0]
		if room < 0 {
			return at + found[0]
		}
		at += found[1]
	}
}
