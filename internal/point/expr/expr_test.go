package expr

import (
	"errors"
	"flag"
	"math"
	"os"
	"strings"
	"testing"

	"gatewayd/internal/point"
)

// TestMain seeds the property tests; -rapid.seed=0 on the command line draws new cases.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.checks", "3000")
	os.Exit(m.Run())
}

// inputs are points by their names. One called `doubtful` is uncertain.
type inputs map[string]point.Value

var plant = inputs{
	"zero": point.Int(0), "two": point.Int(2), "minus": point.Int(-7), "big": point.Uint(1<<53 + 1), "top": point.Uint(math.MaxUint64),
	"a": point.Float(0.1), "b": point.Float(0.2), "raw": point.Int(0x8064), "dead": {}, "doubtful": point.Int(5),
	"load": point.Int(3), "return": point.Int(4), "तापमान": point.Float(21.5), "tank-1/level": point.Float(1.5), "hall/load": point.Int(9),
}

func (in inputs) scope(name Ref) (Ref, Type, error) {
	value, known := in[strings.TrimPrefix(name.String(), "/")]
	switch {
	case !known:
		return name, 0, errors.New("no such point")
	case value.Form() == point.FormFloat:
		return name, Real, nil
	case value.Float() < 0:
		return name, Whole, nil
	default:
		return name, Natural, nil
	}
}

func (in inputs) eval(e *Expr) (point.Value, point.Reason) {
	return e.Eval(func(i int) (point.Value, point.Reason) {
		if e.Inputs[i].Point == "doubtful" {
			return in["doubtful"], point.OutOfRange
		}
		return in[strings.TrimPrefix(e.Inputs[i].String(), "/")], point.None
	})
}

// show gives a result as its value, or its reason, or both.
func (in inputs) show(text string) string {
	e, err := Compile(text, in.scope)
	if err != nil {
		return err.Error()
	}
	value, reason := in.eval(e)
	if reason.Bad() {
		return reason.String()
	}
	return strings.TrimSpace(value.String() + " " + reason.String())
}

func TestResults(t *testing.T) {
	for text, want := range map[string]string{
		"big + 2": "9007199254740995", "top - 1": "18446744073709551614", "top + 1": "invalid", "-top": "invalid", "top * 2 // 2": "invalid",
		"-(1 << 63)": "-9223372036854775808", "pow(two, 63)": "9223372036854775808", "pow(two, 64)": "invalid", "pow(-1, top)": "-1",
		"pow(10, minus)": "0.0000001", "1 << minus": "invalid", "minus >> top": "-1", "1 << top": "invalid", "minus // two": "-4", "minus % two": "1",
		"-(raw & 0x7FFF) if raw & 0x8000 else raw": "-100", "raw & 0xFF == 0x64": "1", "1 | 2 < 2 | 4": "1",

		"a + b": "0.3", "215.8 - 215.7": "0.1", "1000000.1 - 1000000": "0.1", "a + b > 0.3": "0", "a + b == 0.3": "1", "1 / 3 * 3": "1",
		"100 / 3": "33.3333333333333", "1.1 * 1.1": "1.21", "floor(4.35 * 100)": "435", "ceil(a * 3 * 10)": "3", "0.3 // a": "3", "0.3 % a": "0",
		"1 / (0.3 - a - b)": "invalid", "sqrt(0.3 - a - b)": "0", "1e-30 * 3": "3e-30", "1.1e25 * 3": "3.3e+25", "1e308 * 10": "invalid",
		"sin(pi)": "0", "cos(pi / 3)": "0.5", "tan(pi / 4)": "1", "acos(-1)": "3.14159265358979", "asin(two)": "invalid", "atan(1) * 4 == pi": "1",
		"atan2(1, -1) / pi": "0.75", "log(exp(two))": "2", "log(1000, 10)": "3", "log(zero)": "invalid", "sqrt(minus)": "invalid", "pow(minus, 0.5)": "invalid",
		"round(2.5)": "2", "round(3.5)": "4", "round(-2.6)": "-3", "round(2 / 3, 2)": "0.67", "round(1250, -2)": "1200", "round(1e30)": "invalid",
		"abs(minus)": "7", "abs(-a)": "0.1", "min(two, a, 5)": "0.1", "max(top, two)": "18446744073709551615",

		"1 < two < 3": "1", "1 < two > 3": "0", "not 1 < two < 2": "1", "(1 < two) < 2": "1", "zero or two": "2", "two and minus": "-7",
		"load + return + hall.load": "16", "तापमान * 2": "43", `point("tank-1/level") + point('two')`: "3.5", "  two *\n two ": "4",

		"dead + 1": "input", "two if two else dead": "2", "zero and dead": "0", "dead and zero": "input", "two or dead": "2", "3 < two < dead": "0",
		"1 / dead": "input", "1 / zero": "invalid", "two % zero": "invalid", "1 / zero if zero else 0": "0",
		"doubtful + 1": "6 out_of_range", "doubtful + dead": "input", "1 if two else doubtful": "1",
	} {
		if got := plant.show(text); got != want {
			t.Errorf("%s gave %s, want %s", text, got, want)
		}
	}
}

func TestTypes(t *testing.T) {
	for text, want := range map[string]Type{
		"a > 1": Bit, "not two": Bit, "two and a > 1": Bit, "(a > 1) | (b > 1)": Bit, "(a > 1) + (b > 1)": Natural, "two or a > 1": Natural,
		"two - 1": Whole, "floor(a)": Whole, "abs(minus)": Natural, "two / 1": Real, "two if a else b": Real, "pow(two, minus)": Real,
	} {
		if e, err := Compile(text, plant.scope); err != nil || e.Type() != want {
			t.Errorf("%s: %v, %v; want type %d", text, e, err, want)
		}
	}
}

func TestFaultsNameTheirPlaceAndFix(t *testing.T) {
	for text, want := range map[string]string{
		"तापमान * nope": `at character 10, "तापमान * ▸nope": no such point`, "two ** 2": `"two ▸** 2": there is no **; write pow(a, b)`,
		"two && a": "write and", "two = 2": "write ==", "two ? 1 : 0": "a if condition else b", "two # twice": "comment", "~two": "mask",
		"two +": `"two +▸": a number, a name or an opening bracket is missing`, "(two": "still open", "min(two": "has a comma in quotes",
		"2 two": "operator is missing", "two * 1,5": "decimal point", "1 if two": "needs an else", "two + 010": "without a 0", "a ^ 2": "pow(a, b)",
		"sum(two)": "no function", "2 (two)": "write * to multiply", "sqrt(1, 2)": "takes one number", "min(1)": "takes two", "round(a, b)": "whole number of decimals",
		`two == "on"`: "no texts", "[1, 2][two]": "from and to", "a.b.c": "a dot goes", "point(two)": "in quotes", "two + 99999999999999999999": "64 bits",
		strings.Repeat("(", 1500) + "two" + strings.Repeat(")", 1500): "too many brackets", strings.Repeat("two+", 1001): "at most 4000",
	} {
		if got := plant.show(text); !strings.Contains(got, want) || len(got) > 300 {
			t.Errorf("%.40s gave %s, want %s", text, got, want)
		}
	}
}

func FuzzCompile(f *testing.F) {
	for _, text := range []string{"1 < two <= a | 3", "-a if not raw >> 2 else min(top, big) % minus", `round(point("tank-1/level"), minus) // 1e-300`, "pow(a, log(b))"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e, err := Compile(text, plant.scope)
		if err != nil {
			if _, placed := errors.AsType[*Error](err); !placed || len(err.Error()) > 1000 {
				t.Fatalf("the fault has no place, or is too long: %v", err)
			}
			return
		}
		value, reason := plant.eval(e)
		x := value.Float()
		fits := [...]bool{Bit: x == 0 || x == 1, Natural: x >= 0, Whole: true, Real: math.Abs(x) <= math.MaxFloat64}[e.Type()]
		if value.IsNull() != reason.Bad() || !reason.Bad() && (!fits || (value.Form() == point.FormFloat) != (e.Type() == Real)) {
			t.Fatalf("%v (%v) is not of type %d", value, reason, e.Type())
		}
	})
}
