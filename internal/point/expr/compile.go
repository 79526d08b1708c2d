package expr

import (
	"maps"
	"math"
	"math/big"
	"slices"
	"strings"

	"go.starlark.net/syntax"

	"gatewayd/internal/point"
)

// Scope finds the point that a name stands for. The name's Device is empty where the text gives none.
// Its error says what is wrong, and the fix.
type Scope func(name Ref) (Ref, Type, error)

// Compile reads an expression. A fault in the text is an *Error.
func Compile(text string, scope Scope) (*Expr, error) {
	s, tree, err := parse(text)
	if err != nil {
		return nil, err
	}
	c := compiler{source: s, scope: scope}
	root := c.compile(tree)
	if c.err != nil {
		return nil, c.err
	}
	return &Expr{Text: s.text, Inputs: c.inputs, root: root}, nil
}

// compiler keeps the first fault. After that its nodes mean nothing.
type compiler struct {
	*source
	scope  Scope
	inputs []Ref
	err    error
}

func (c *compiler) fail(at syntax.Position, format string, arguments ...any) node {
	if c.err == nil {
		c.err = c.fault(int(at.Col), format, arguments...)
	}
	return node{}
}

func (c *compiler) word(name *syntax.Ident) string { return c.tokens[int(name.NamePos.Col)] }

func (c *compiler) compile(tree syntax.Expr) node {
	switch e := tree.(type) {
	case *syntax.ParenExpr:
		return c.compile(e.X)
	case *syntax.Literal:
		return c.literal(e)
	case *syntax.Ident:
		return c.input(e.NamePos, Ref{Point: c.word(e)})
	case *syntax.DotExpr:
		if device, ok := e.X.(*syntax.Ident); ok {
			return c.input(device.NamePos, Ref{Device: c.word(device), Point: c.word(e.Name)})
		}
		return c.fail(e.Dot, "a dot goes between a device and its point, as in tank.level")
	case *syntax.CallExpr:
		return c.call(e)
	case *syntax.CondExpr:
		then := c.compile(e.True)
		condition := c.compile(e.Cond)
		otherwise := c.compile(e.False)
		return node{op: opIf, yields: max(then.yields, otherwise.yields), operands: []node{condition, then, otherwise}}
	case *syntax.UnaryExpr:
		switch e.Op {
		case syntax.NOT:
			return node{op: opNot, operands: []node{c.compile(e.X)}}
		case syntax.MINUS:
			return c.binary(e.OpPos, opSubtract, node{}, c.compile(e.X))
		case syntax.PLUS:
			return c.binary(e.OpPos, opAdd, node{}, c.compile(e.X))
		default:
		}
	case *syntax.BinaryExpr:
		if e.Op == syntax.PIPE {
			return c.chain(e)
		}
		return c.binary(e.OpPos, operators[e.Op], c.compile(e.X), c.compile(e.Y))
	case *syntax.TupleExpr:
		return c.fail(syntax.Start(e), "a comma goes only between the arguments of a function; write a decimal point")
	}
	return c.fail(syntax.Start(tree), "an expression has only numbers, names of points, operators and functions; for a table of values use from and to")
}

func (c *compiler) literal(e *syntax.Literal) node {
	switch value := e.Value.(type) {
	case int64:
		return node{yields: Natural, constant: numberOf(point.Int(value))}
	case *big.Int:
		if value.IsUint64() {
			return node{yields: Natural, constant: numberOf(point.Uint(value.Uint64()))}
		}
		return c.fail(e.TokenPos, "the whole number has more than 64 bits; write it as in 1e20")
	case float64:
		return node{yields: Real, constant: decimal(value)}
	default:
		return c.fail(e.TokenPos, "an expression has no texts; compare a state by its number")
	}
}

func (c *compiler) input(at syntax.Position, name Ref) node {
	if c.err != nil {
		return node{}
	}
	ref, yields, err := c.scope(name)
	switch {
	case err != nil && name == Ref{Point: "pi"}:
		return node{yields: Real, constant: decimal(math.Pi)}
	case err != nil:
		return c.fail(at, "%v", err)
	case !slices.Contains(c.inputs, ref):
		c.inputs = append(c.inputs, ref)
	}
	return node{op: opInput, yields: yields, input: slices.Index(c.inputs, ref)}
}

var operators = map[syntax.Token]operator{
	syntax.AND: opAnd, syntax.OR: opOr, syntax.PLUS: opAdd, syntax.MINUS: opSubtract, syntax.STAR: opMultiply, syntax.SLASH: opDivide,
	syntax.SLASHSLASH: opFloorDivide, syntax.PERCENT: opModulo, syntax.AMP: opBitAnd, syntax.CIRCUMFLEX: opBitXor,
	syntax.LTLT: opShiftLeft, syntax.GTGT: opShiftRight,
}

func (c *compiler) binary(at syntax.Position, op operator, a, b node) node {
	n := node{op: op, yields: max(a.yields, b.yields), operands: []node{a, b}}
	if op >= opBitAnd && op <= opShiftRight && n.yields == Real {
		return c.fail(at, "& | ^ << and >> take whole numbers; use round() on a fraction, or pow(a, b) for a power")
	}
	switch op {
	case opConstant:
		return c.fail(at, "a function takes its arguments in order, without names")
	case opAnd:
		n.yields = b.yields
	case opSubtract:
		n.yields = max(n.yields, Whole)
	case opDivide, opAtan2, opRoundTo:
		n.yields = Real
	case opAdd, opMultiply, opFloorDivide, opModulo, opShiftLeft, opShiftRight, opPow:
		n.yields = max(n.yields, Natural)
	default:
	}
	if op == opPow && b.yields > Natural {
		n.yields = Real
	}
	return n
}

// chain compiles a run of | and comparisons, which the parser takes for one operator.
func (c *compiler) chain(last *syntax.BinaryExpr) node {
	var links []*syntax.BinaryExpr
	for link, ok := last, true; ok && link.Op == syntax.PIPE; link, ok = link.X.(*syntax.BinaryExpr) {
		links = append(links, link)
	}
	slices.Reverse(links)
	sides := []node{c.compile(links[0].X)}
	tests := []operator(nil)
	for _, link := range links {
		if test := comparisons[c.tokens[int(link.OpPos.Col)]]; test != 0 {
			sides = append(sides, c.compile(link.Y))
			tests = append(tests, test)
		} else {
			sides[len(tests)] = c.binary(link.OpPos, opBitOr, sides[len(tests)], c.compile(link.Y))
		}
	}
	if tests == nil {
		return sides[0]
	}
	return node{op: opCompare, tests: tests, operands: sides}
}

var functions = map[string]operator{
	"abs": opAbs, "min": opMin, "max": opMax, "round": opRound, "floor": opFloor, "ceil": opCeil, "sqrt": opSqrt, "pow": opPow, "exp": opExp,
	"log": opLog, "sin": opSin, "cos": opCos, "tan": opTan, "asin": opAsin, "acos": opAcos, "atan": opAtan, "atan2": opAtan2,
}

func (c *compiler) call(e *syntax.CallExpr) node {
	at := syntax.Start(e)
	name := ""
	if ident, ok := e.Fn.(*syntax.Ident); ok {
		name = c.word(ident)
	}
	if name == "point" {
		return c.named(e)
	}
	op, known := functions[name]
	if !known {
		return c.fail(at, "this is no function; write * to multiply, or use one of %s", strings.Join(slices.Sorted(maps.Keys(functions)), ", "))
	}
	var arguments []node
	for _, argument := range e.Args {
		arguments = append(arguments, c.compile(argument))
	}
	switch count := len(arguments); {
	case op >= opAbs && count == 1:
		return unary(op, arguments[0])
	case op == opRound && count == 2 && arguments[1].yields != Real:
		return c.binary(at, opRoundTo, arguments[0], arguments[1])
	case op == opRound:
		return c.fail(at, "round takes a number, and may take a whole number of decimals, as in round(x, 2)")
	case op == opLog && count == 2:
		return c.binary(at, opDivide, unary(op, arguments[0]), unary(op, arguments[1]))
	case op >= opAbs:
		return c.fail(at, "%s takes one number, as in %[1]s(x)", name)
	case count < 2 || count > 2 && !slices.Contains([]operator{opMin, opMax}, op):
		return c.fail(at, "%s takes two numbers, as in %[1]s(a, b)", name)
	}
	result := arguments[0]
	for _, next := range arguments[1:] {
		result = c.binary(at, op, result, next)
	}
	return result
}

func unary(op operator, a node) node {
	n := node{op: op, yields: Real, operands: []node{a}}
	switch {
	case op == opAbs && a.yields != Real:
		n.yields = Natural
	case op > opAbs && op <= opCeil:
		n.yields = max(Natural, min(a.yields, Whole))
	}
	return n
}

// named compiles point("device/name").
func (c *compiler) named(e *syntax.CallExpr) node {
	if len(e.Args) == 1 {
		if text, ok := e.Args[0].(*syntax.Literal); ok && text.Token == syntax.STRING {
			path, _ := text.Value.(string)
			device, name, found := strings.Cut(path, "/")
			if !found {
				device = ""
				name = path
			}
			return c.input(text.TokenPos, Ref{Device: device, Point: name})
		}
	}
	return c.fail(e.Lparen, `point takes one name in quotes, as in point("tank-1/level")`)
}
