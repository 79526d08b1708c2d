// Package expr compiles and evaluates the expressions of computed points and interlocks.
// They are a small part of Python's: no loops, texts or side effects, and a bounded size.
package expr

import "gatewayd/internal/point"

// Type is what is known of a value before it is computed. Each type holds those before it.
type Type uint8

// The types. A Natural is a whole number that is never negative.
const (
	Bit Type = iota
	Natural
	Whole
	Real
)

// Ref names a point.
type Ref struct{ Device, Point string }

func (r Ref) String() string { return r.Device + "/" + r.Point }

// Commanded stands among an interlock's inputs for the name `value`.
var Commanded = Ref{Point: "value"}

// Expr is a compiled expression. It is plain data that never changes.
type Expr struct {
	Text string
	// Inputs has each point that the text names, once.
	Inputs []Ref
	root   node
}

// Type returns the type of every result.
func (e *Expr) Type() Type { return e.root.yields }

// Eval computes the result. It asks only for the inputs that it needs, by their place in Inputs.
// The result is null with Input if one of those is null, and null with Invalid if there is no
// such number. Otherwise its reason is that of an uncertain input, or None.
func (e *Expr) Eval(input func(i int) (point.Value, point.Reason)) (point.Value, point.Reason) {
	run := evaluation{input: input}
	result := run.eval(&e.root)
	if run.reason.Bad() {
		return point.Value{}, run.reason
	}
	return result.value(), run.reason
}

// Add returns a + b as an expression would, or null if there is no such number.
func Add(a, b point.Value) point.Value { return combine(opAdd, a, b) }

// Subtract is like Add, for a - b.
func Subtract(a, b point.Value) point.Value { return combine(opSubtract, a, b) }

func combine(op operator, a, b point.Value) point.Value {
	result, ok := arithmetic(op, numberOf(a), numberOf(b))
	if !ok || a.IsNull() || b.IsNull() {
		return point.Value{}
	}
	return result.value()
}
