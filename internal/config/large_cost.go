package config

import (
	"bytes"
	"regexp"
)

// libraryFits reports whether the library is sure to make no more nodes and comments of a text than the limit.
// It counts the marks that they need, so those inside a value count too.
// It also refuses more than maxItems in a row without a key, which are data and no configuration.
func libraryFits(text []byte, limit int) bool {
	nodes, atKey, inItem := 1, 0, false
	for line := range bytes.Lines(text) {
		if isComment(line) {
			nodes, atKey, line = nodes+1, atKey+1, nil
		}
		for i, c := range line {
			switch c {
			case ',', '[', '{':
				// Between braces, an item is a key and a value even without a colon.
				nodes, inItem = nodes+2, true
			case '}':
				inItem = false
			case ':', '?':
				nodes += 2
				if inItem {
					nodes--
				}
				atKey, inItem = nodes, false
			case '-', '#':
				if i+1 == len(line) || line[i+1] != c {
					nodes++
				}
			}
			if nodes-atKey > 2*maxItems {
				return false
			}
		}
	}
	return nodes <= limit
}

// isComment is false for a line on which a quoted value could end, or which the library breaks in two.
func isComment(line []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(line, " "), []byte("#")) && !bytes.ContainsAny(line, "\"'\u2028\u2029")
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
