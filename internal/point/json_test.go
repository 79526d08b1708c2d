package point

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestASampleThatCanHaveAFractionHasADecimalPoint(t *testing.T) {
	for value, want := range map[Value]string{
		Float(23): "23.0", Float(0): "0.0", Float(-100): "-100.0", Float(23.5): "23.5", Float(1e-9): "0.000000001",
		Float(1e15): "1000000000000000.0", Float(1e21): "1.0e+21", Float(1.5e21): "1.5e+21", Float(-1e-10): "-1.0e-10",
		Int(23): "23", Uint(math.MaxUint64): "18446744073709551615", String("23"): `"23"`, {}: "null",
	} {
		sample := Sample{Value: value}
		// What is already in the buffer must not count.
		if got := string(sample.AppendJSONValue([]byte("e."))); got != "e."+want {
			t.Errorf("got %s, want e.%s", got, want)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		sample := Sample{Value: Float(rapid.Float64().Draw(t, "value"))}
		text := string(sample.AppendJSONValue(nil))
		read, err := strconv.ParseFloat(text, 64)
		if err != nil || read != sample.Value.Float() || strings.Count(text, ".") != 1 {
			t.Fatalf("%v was written as %s", sample.Value, text)
		}
	})
}
