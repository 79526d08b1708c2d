package point

import (
	"math"
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestAFloatIsWrittenAsStrconvDoes(t *testing.T) {
	check := func(f float64) {
		if got, want := Float(f).String(), strconv.FormatFloat(f, 'f', -1, 64); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
	check(0)
	dice := rand.New(rand.NewPCG(1, 1))
	for range 50_000 {
		digits := 1 + dice.Int64N(int64(math.Pow10(1+dice.IntN(17))))
		f := float64(digits) / math.Pow10(dice.IntN(6))
		for _, near := range []float64{f, -f, math.Nextafter(f, 0), math.Nextafter(f, math.MaxFloat64)} {
			check(near)
		}
	}
}
