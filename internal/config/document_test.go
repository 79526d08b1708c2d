package config

import (
	"strings"
	"testing"
)

func TestOnlyTheEscapesThatYAMLLacksAreReplaced(t *testing.T) {
	expectEqual(t, string(plainEscapes([]byte(`["a\/b \\/ \u00b0\u00b0 \ud83d\uDE00 \ud83d\n"]`))), `["a/b \\/ \u00b0\u00b0 😀 \ud83d\n"]`)
}

func TestACommentWithSlashesIsNamed(t *testing.T) {
	expectEqual(t, refusalOf("{\n // the plant\n \"mqtt\": {\"url\": \"tcp://broker\"}\n}"), "site.yaml:2: not valid YAML; begin a comment with #, not //")
}

func TestFaultsThatOneLineRepeatsEndTheWalk(t *testing.T) {
	var problems Problems
	Read("site.yaml", []byte("buses: ["+strings.Repeat("{},", 3*maxFaults)+"]"), &problems)
	if count := problems.Count(); count == 0 || count > maxFaults+1 {
		t.Errorf("%d faults were noted", count)
	}
}

func TestAFaultHasItsLineWhateverEndsTheLines(t *testing.T) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		got := refusalOf(strings.Join([]string{"id: a", "log:", "\tlevel: info", "read_only: true"}, end))
		if !strings.HasPrefix(got, "site.yaml:3: ") || !strings.Contains(got, "not tabs") {
			t.Errorf("%q: %s", end, got)
		}
	}
}
