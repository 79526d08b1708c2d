package config

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
)

// commonForms are those that largeParser must read without giving up.
var commonForms = []string{
	"a: 1\nb:\n  - x\n  -\n  - y: 2\n    z: [1, 2, {k: v,}]\n  - - 3\n    - -4\nc:\n- d # note\n\n# more\ne:\n",
	"--- # top\na: &a\n  k: v\nb: {<<: *a, c: &c 5, d: *c}\ne:\n  - &e {f: 1}\n  - *e\n  - &g\n    h: i\n...\n",
	"{\n\t\"a\": [1, null, \"\\u00b0C \\\"x\\\"\"],\n\t\"b\":{\"c\":true}, \"d\": \"\\xe9\\_\"\n}\n",
	"a: |+\n  text\n\n# note\nb: >\n  more\n  text\nc: one\n  two\nd: !!str 5\ne: 'it''s'\nf: \"x\n  y\"\n",
	"- k: |\n    x\n  l: a:b#c, d\n- {a, b: c\n  d}\n- &x k: v\n- *x\n- [a: b]\n- u: tcp://h:1\t# note\n",
	"a: &a [&a 1, *a]\nb: *a\n'c d' : \"\"\n---\nsecond: 1\n",
}

// describe stops at a depth, since an alias can lead back to itself.
func describe(nodes []node, depth int) string {
	var text strings.Builder
	for _, n := range nodes {
		fmt.Fprintf(&text, "(line %d kind %d style %d %s %q", n.Line, n.Kind, n.style, n.tag(), n.Value)
		if depth < 6 {
			text.WriteString(describe(n.Content, depth+1))
		}
		text.WriteString(")")
	}
	return text.String()
}

func readsLikeTheLibrary(t *testing.T, text []byte) error {
	t.Helper()
	want, nodes, err := parseYAML(text, 0, map[string]node{})
	if err == nil && libraryFits(text, nodes-1) {
		t.Fatalf("%q has %d nodes, and fewer were foreseen", text, nodes)
	}
	got, refusal := (&largeParser{text: text}).documents()
	if refusal != nil {
		return refusal
	}
	if err != nil && len(got) == 1 {
		t.Fatalf("%q was read, and the library says %v", text, err)
	}
	if err == nil && describe(got[:min(2, len(got))], 0) != describe(want, 0) {
		t.Fatalf("%q:\ngot  %s\nwant %s", text, describe(got, 0), describe(want, 0))
	}
	return nil
}

func TestLargeParserReadsCommonForms(t *testing.T) {
	example, err := os.ReadFile("../../config.example.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range append(commonForms, string(example)) {
		if err := readsLikeTheLibrary(t, []byte(text)); err != nil {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func FuzzLargeParser(f *testing.F) {
	for _, text := range commonForms {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		text = asUTF8(text)
		if !bytes.ContainsFunc(text, unprintable) {
			_ = readsLikeTheLibrary(t, text)
		}
	})
}

func TestLargeParserAgreesOnMixedFragments(t *testing.T) {
	fragments := []string{
		"\n", "\n", "\n  ", "\n  ", "\n    ", "\n ", " ", "\t", "- ", "- ", "-", "a: ", "b: ", "c:", "k", "1", ": ", ":", ", ", ",", "[", "]", "{", "}", "[a]", "{a: b}",
		"&x ", "&x", "*x", "*x ", " # c", "#", "'q'", "'", `"q"`, `"`, `\`, "|", ">-", "? ", "!t ", "---", "...", "~", "%", "{a}", "\u2028",
	}
	random, read := rand.New(rand.NewPCG(1, 2)), 0
	for range mixes {
		text := []byte([]string{"a: ", "- ", "a:\n  ", "z: &x 1\na:\n- ", "{a: ", "["}[random.IntN(6)])
		for range 1 + random.IntN(10) {
			text = append(text, fragments[random.IntN(len(fragments))]...)
		}
		if readsLikeTheLibrary(t, text) == nil {
			read++
		}
	}
	if read < mixes/10 {
		t.Errorf("only %d of %d were read", read, mixes)
	}
}

const mixes = 20_000
