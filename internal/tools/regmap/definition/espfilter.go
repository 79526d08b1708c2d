package definition

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.starlark.net/syntax"

	"gatewayd/internal/tools/regmap/profile"
)

// timeFilters leave a steady value as it is.
var timeFilters = strings.Fields(`throttle throttle_with_priority throttle_average heartbeat debounce delta skip_initial timeout
	median sliding_window_moving_average exponential_moving_average`)

func filterOf(filter *node) (name string, value *node) {
	if len(filter.keys) != 1 {
		return cmp.Or(filter.String(), strings.Join(filter.keys, " ")), nil
	}
	return filter.keys[0], filter.get(filter.keys[0])
}

// espFilter applies one of a sensor's filters to its value so far.
func (e *entry) espFilter(name string, value *node) {
	switch name {
	case "multiply":
		e.convert(&e.Point, e.numberOf(name, value), 0)
	case "offset":
		e.convert(&e.Point, 1, e.numberOf(name, value))
	case "lambda":
		e.espLambda(value)
	case "calibrate_linear":
		e.espCalibrate(value)
	case "clamp":
		if e.flag(value, "ignore_out_of_range") {
			e.notef("without its filter clamp; give it min and max")
		} else {
			e.clamp(e.limit(value, "min_value"), e.limit(value, "max_value"))
		}
	case "filter_out":
		for _, item := range value.all() {
			raw, ok := item.asNumber()
			seesRaw := ok && e.Unconverted() && e.Mask == 0
			if seesRaw && raw == math.Trunc(raw) && (raw >= 0) == (e.Type[0] == 'u') {
				e.Invalid = append(e.Invalid, profile.Number(raw))
			} else if !strings.EqualFold(strings.TrimPrefix(item.String(), "."), "nan") {
				e.notef("without its filter filter_out")
			}
		}
	case "round": // like accuracy_decimals, it only drops digits
	case "or":
		for _, filter := range value.all() {
			if inner, _ := filterOf(filter); !slices.Contains(timeFilters, inner) {
				e.failf("its filter %q cannot be carried over", inner)
			}
		}
		e.notef("without its filter or")
	default:
		if !slices.Contains(timeFilters, name) {
			e.failf("its filter %q cannot be carried over", name)
		}
		e.notef("without its filter %s", name)
	}
}

// espCalibrate fits a straight line by least squares, as ESPHome does.
func (e *entry) espCalibrate(value *node) {
	pairs := cmp.Or(value.get("datapoints"), value).all()
	if len(pairs) > 2 && strings.EqualFold(value.get("method").String(), "exact") {
		e.failf("its calibrate_linear is a curve that goes on beyond its ends; make the point by hand, with from and to")
	}
	var sumX, sumY, sumXX, sumXY float64
	for _, pair := range pairs {
		from := pair.get("from")
		to := pair.get("to")
		if left, right, found := strings.Cut(pair.text, "->"); found {
			from = &node{text: left}
			to = &node{text: right}
		}
		x := e.numberOf("datapoint", from)
		y := e.numberOf("datapoint", to)
		sumX += x
		sumY += y
		sumXX += x * x
		sumXY += x * y
	}
	n := float64(len(pairs))
	slope := (n*sumXY - sumX*sumY) / (n*sumXX - sumX*sumX)
	const noise = 1e12
	e.convert(&e.Point, slope, math.Round((sumY-slope*sumX)/n*noise)/noise)
}

var (
	cComment    = profile.Lazily(`//.*|/\*(?s:.*?)\*/`)
	oneReturn   = profile.Lazily(`^return\b ?([^;]{1,200}?) ?;$`)
	floatSuffix = profile.Lazily(`([\d.])[fF]\b`)
	castOfX     = profile.Lazily(`\( ?(?:float|double) ?\) ?x\b`)
)

// lambdaBody is what a lambda of one statement returns, or empty.
func lambdaBody(n *node) string {
	if n == nil {
		return ""
	}
	m := oneReturn().FindStringSubmatch(strings.Join(strings.Fields(cComment().ReplaceAllString(n.text, " ")), " "))
	if m == nil {
		return ""
	}
	return m[1]
}

func (e *entry) espLambda(n *node) {
	code := castOfX().ReplaceAllString(floatSuffix().ReplaceAllString(lambdaBody(n), "$1"), "x")
	// Arithmetic is written alike in C++ and in Starlark, whose parser the gateway has anyway.
	tree, err := (&syntax.FileOptions{}).ParseExpr("", code, 0)
	if err == nil {
		if l, ok := linearOf(tree); ok {
			e.convert(&e.Point, l.slope, l.constant)
			return
		}
	}
	e.failf("its lambda is not a scale and an offset")
}

// linear is slope × x + constant. whole marks an integer of C++, which divides without a remainder.
type linear struct {
	slope, constant float64
	whole           bool
}

func linearOf(tree syntax.Expr) (linear, bool) {
	switch t := tree.(type) {
	case *syntax.Ident:
		return linear{slope: 1}, t.Name == "x"
	case *syntax.Literal:
		if whole, err := strconv.ParseInt(t.Raw, 0, 32); err == nil {
			return linear{constant: float64(whole), whole: true}, true
		}
		number, ok := t.Value.(float64)
		return linear{constant: number}, ok
	case *syntax.ParenExpr:
		return linearOf(t.X)
	case *syntax.UnaryExpr:
		if t.Op == syntax.MINUS {
			l, ok := linearOf(t.X)
			return linear{slope: -l.slope, constant: -l.constant, whole: l.whole}, ok
		}
	case *syntax.BinaryExpr:
		a, ok := linearOf(t.X)
		b, alsoOK := linearOf(t.Y)
		if ok && alsoOK {
			return a.combine(t.Op, b)
		}
	}
	return linear{}, false
}

func (a linear) combine(operator syntax.Token, b linear) (linear, bool) {
	whole := a.whole && b.whole
	switch {
	case operator == syntax.PLUS:
		return linear{slope: a.slope + b.slope, constant: a.constant + b.constant, whole: whole}, true
	case operator == syntax.MINUS:
		return linear{slope: a.slope - b.slope, constant: a.constant - b.constant, whole: whole}, true
	case operator == syntax.STAR:
		return linear{
			slope:    a.slope*b.constant + b.slope*a.constant,
			constant: a.constant * b.constant,
			whole:    whole,
		}, a.slope == 0 || b.slope == 0
	case operator == syntax.SLASH && whole:
		return linear{constant: math.Trunc(a.constant / b.constant), whole: true}, b.constant != 0
	case operator == syntax.SLASH:
		return linear{
			slope:    a.slope / b.constant,
			constant: a.constant / b.constant,
			whole:    false,
		}, b.slope == 0 && b.constant != 0
	}
	return linear{}, false
}
