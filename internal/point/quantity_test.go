package point

import (
	"strings"
	"testing"
)

func TestNoUnitImpliesTwoClasses(t *testing.T) {
	implied := map[string]string{}
	for name, q := range quantities {
		for unit := range strings.FieldsSeq(q.implied) {
			if other, taken := implied[unit]; taken {
				t.Errorf("%s implies %s and %s", unit, name, other)
			}
			implied[unit] = name
		}
	}
}
