package expr

import (
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"

	"go.starlark.net/starlark"
	"go.starlark.net/syntax"
	"pgregory.net/rapid"

	"gatewayd/internal/point"
)

// written is one expression twice: with only the brackets that Python needs, and spelled out for Starlark.
type written struct {
	python, starlark string
	level            int
}

// levels are Python's operators from the loosest to the tightest.
var levels = [][]string{{"if"}, {"or"}, {"and"}, {"not"}, {"<", "<=", ">", ">=", "==", "!="}, {"|"}, {"^"}, {"&"}, {"<<", ">>"}, {"+", "-"}, {"*", "//", "%"}, {"neg"}, {"abs", "min", "max"}}

func (w written) atLeast(level int) string {
	if w.level < level {
		return "(" + w.python + ")"
	}
	return w.python
}

func drawWhole(t *rapid.T, depth int) written {
	if depth == 0 {
		leaf := rapid.SampledFrom([]string{"x", "y", "z", "0", "1", "3", "63", "1000", "0xFFFF"}).Draw(t, "leaf")
		return written{leaf, leaf, len(levels)}
	}
	level := rapid.IntRange(0, len(levels)-1).Draw(t, "level")
	op := rapid.SampledFrom(levels[level]).Draw(t, "operator")
	operand := func() written { return drawWhole(t, rapid.IntRange(0, depth-1).Draw(t, "depth")) }
	a := operand()
	b := operand()
	c := operand()
	w := written{a.atLeast(level) + " " + op + " " + b.atLeast(level+1), a.starlark + " " + op + " " + b.starlark, level}
	switch op {
	case "if":
		w.python = a.atLeast(1) + " if " + b.atLeast(1) + " else " + c.python
		w.starlark = w.starlark + " else " + c.starlark
	case "not":
		w.python = "not " + a.atLeast(level)
		w.starlark = "not " + a.starlark
	case "neg":
		w.python = "-" + a.atLeast(level)
		w.starlark = "-" + a.starlark
	case "abs":
		w.python = "abs(" + a.python + ")"
		w.starlark = "abs(" + a.starlark + ")"
	case "min", "max":
		w.python = op + "(" + a.python + ", " + b.python + ")"
		w.starlark = op + "(" + a.starlark + ", " + b.starlark + ")"
	case "<<", ">>":
		// Starlark refuses a large count.
		w.starlark = a.starlark + op + "min(" + b.starlark + ", 99)"
	case "<", "<=", ">", ">=", "==", "!=":
		w.python = a.atLeast(level+1) + op + b.atLeast(level+1)
		if rapid.Bool().Draw(t, "chained") {
			w.python = w.python + " < " + c.atLeast(level+1)
			w.starlark = w.starlark + " and " + b.starlark + " < " + c.starlark
		}
	}
	w.starlark = "fit(int(" + w.starlark + "))"
	return w
}

var fit = starlark.NewBuiltin("fit", func(_ *starlark.Thread, _ *starlark.Builtin, arguments starlark.Tuple, _ []starlark.Tuple) (starlark.Value, error) {
	n, _ := new(big.Int).SetString(arguments[0].String(), 10)
	if !n.IsInt64() && !n.IsUint64() {
		return nil, fmt.Errorf("%v is past 64 bits", n)
	}
	return arguments[0], nil
})

func TestWholeNumbersAgreeWithStarlark(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x := rapid.Int64().Draw(t, "x")
		y := rapid.Uint64().Draw(t, "y")
		z := rapid.Int64Range(-70, 70).Draw(t, "z")
		w := drawWhole(t, 4)
		want := "invalid"
		result, err := starlark.EvalOptions(&syntax.FileOptions{}, &starlark.Thread{}, "", w.starlark,
			starlark.StringDict{"x": starlark.MakeInt64(x), "y": starlark.MakeUint64(y), "z": starlark.MakeInt64(z), "fit": fit})
		if err == nil {
			want = result.String()
		}
		if got := (inputs{"x": point.Int(x), "y": point.Uint(y), "z": point.Int(z)}).show(w.python); got != want {
			t.Fatalf("%s gave %s, and Starlark %s (%v)", w.python, got, want, err)
		}
	})
}

// drawDecimal returns an expression with its exact result, which is nil after a division by zero, and the size of its terms.
func drawDecimal(t *rapid.T, depth int) (text string, exact *big.Rat, size float64) {
	if depth == 0 {
		places := rapid.IntRange(1, 3).Draw(t, "places")
		text = strconv.FormatFloat(float64(rapid.IntRange(-30000, 30000).Draw(t, "counts"))/math.Pow10(places), 'f', places, 64)
		exact, _ = new(big.Rat).SetString(text)
		size, _ = exact.Float64()
		return "(" + text + ")", exact, math.Abs(size)
	}
	op := rapid.SampledFrom([]string{"+", "-", "*", "/", "//", "%", "<", "=="}).Draw(t, "operator")
	left, a, sizeA := drawDecimal(t, rapid.IntRange(0, depth-1).Draw(t, "depth"))
	right, b, sizeB := drawDecimal(t, 0)
	text = "(" + left + op + right + ")"
	exact = new(big.Rat)
	if a == nil || b.Sign() == 0 && strings.ContainsAny(op, "/%") {
		return text, nil, 0
	}
	floor := func() *big.Rat { return exact.SetInt(new(big.Int).Div(exact.Quo(a, b).Num(), exact.Denom())) }
	switch op {
	case "+":
		return text, exact.Add(a, b), sizeA + sizeB
	case "-":
		return text, exact.Sub(a, b), sizeA + sizeB
	case "*":
		return text, exact.Mul(a, b), sizeA * sizeB
	case "/":
		return text, exact.Quo(a, b), sizeA / sizeB
	case "//":
		return text, floor(), sizeA/sizeB + 1
	case "%":
		return text, exact.Sub(a, exact.Mul(floor(), b)), sizeA + sizeB
	}
	if a.Cmp(b) == map[string]int{"<": -1, "==": 0}[op] {
		exact.SetInt64(1)
	}
	return text, exact, 1
}

// A result that is a short decimal must be exactly that, and any other right to 13 digits of its terms.
func TestFractionsAgreeWithExactArithmetic(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, exact, size := drawDecimal(t, 3)
		shown := plant.show(text)
		got, isNumber := new(big.Rat).SetString(shown)
		if exact == nil || !isNumber {
			if exact != nil || shown != "invalid" {
				t.Fatalf("%s gave %s, want %v", text, shown, exact)
			}
			return
		}
		miss, _ := new(big.Rat).Sub(got, exact).Float64()
		if places, ends := exact.FloatPrec(); math.Abs(miss) > size*1e-13 || miss != 0 && ends && size*math.Pow10(places) < 1e13 {
			t.Fatalf("%s gave %s, want %s", text, shown, exact.FloatString(20))
		}
	})
}
