package expr

import (
	"math"

	"gatewayd/internal/point"
)

type operator uint8

const (
	opConstant operator = iota
	opInput
	opNot
	opAnd
	opOr
	opIf
	opCompare

	opLess
	opLessOrEqual
	opGreater
	opGreaterOrEqual
	opEqual
	opNotEqual

	opAdd
	opSubtract
	opMultiply
	opDivide
	opFloorDivide
	opModulo
	opBitAnd
	opBitOr
	opBitXor
	opShiftLeft
	opShiftRight
	opMin
	opMax
	opPow
	opAtan2
	opRoundTo

	opAbs
	opRound
	opFloor
	opCeil
	opSqrt
	opExp
	opLog
	opSin
	opCos
	opTan
	opAsin
	opAcos
	opAtan
)

// node is one operation. Its result is a float exactly when it yields Real.
type node struct {
	op       operator
	yields   Type
	input    int
	constant number
	operands []node
	// tests stand between the operands of opCompare.
	tests []operator
}

// evaluation has the worst reason so far. Once that is bad, results mean nothing.
type evaluation struct {
	input  func(i int) (point.Value, point.Reason)
	reason point.Reason
}

func (run *evaluation) eval(n *node) number {
	if run.reason.Bad() {
		return number{}
	}
	result, ok := run.operate(n)
	if !ok && !run.reason.Bad() {
		run.reason = point.Invalid
	}
	if n.yields == Real {
		return result.float()
	}
	return result
}

func (run *evaluation) operate(n *node) (result number, ok bool) {
	switch n.op {
	case opConstant:
		return n.constant, true
	case opInput:
		value, reason := run.input(n.input)
		if value.IsNull() {
			run.reason = point.Input
		} else if run.reason == point.None {
			run.reason = reason
		}
		return numberOf(value), true
	default:
		return run.combine(n)
	}
}

// combine evaluates no operand that the result does not need.
func (run *evaluation) combine(n *node) (result number, ok bool) {
	a := run.eval(&n.operands[0])
	switch {
	case n.op == opNot:
		return bit(a.zero()), true
	case n.op == opAnd && a.zero():
		return number{}, true
	case n.op == opOr && !a.zero():
		return a, true
	case n.op == opIf && a.zero():
		return run.eval(&n.operands[2]), true
	case n.op <= opIf:
		return run.eval(&n.operands[1]), true
	case n.op == opCompare:
		return bit(run.allHold(n, a)), true
	case n.op >= opAbs:
		return function(n.op, a)
	case n.yields == Real:
		a = a.float()
	}
	return arithmetic(n.op, a, run.eval(&n.operands[1]))
}

func (run *evaluation) allHold(chain *node, left number) bool {
	for i, test := range chain.tests {
		right := run.eval(&chain.operands[i+1])
		if !holds(test, compare(left, right)) {
			return false
		}
		left = right
	}
	return true
}

func holds(comparison operator, order int) bool {
	switch comparison {
	case opLess:
		return order < 0
	case opLessOrEqual:
		return order <= 0
	case opGreater:
		return order > 0
	case opGreaterOrEqual:
		return order >= 0
	default:
		return (order == 0) == (comparison == opEqual)
	}
}

func arithmetic(op operator, a, b number) (number, bool) {
	switch {
	case op == opMin && compare(b, a) < 0, op == opMax && compare(b, a) > 0:
		return b, true
	case op == opMin, op == opMax:
		return a, true
	case a.real || b.real:
		return realArithmetic(op, a.float(), b.float())
	default:
		return wholeArithmetic(op, a, b)
	}
}

var realFunctions = [...]func(float64) float64{
	opRound: math.RoundToEven, opFloor: math.Floor, opCeil: math.Ceil, opSqrt: math.Sqrt, opExp: math.Exp, opLog: math.Log,
	opSin: math.Sin, opCos: math.Cos, opTan: math.Tan, opAsin: math.Asin, opAcos: math.Acos, opAtan: math.Atan,
}

func function(op operator, a number) (number, bool) {
	switch {
	case op == opAbs:
		a.negative = false
		a.x = math.Abs(a.x)
		return a, true
	case op > opCeil:
		return apply(realFunctions[op], a.float())
	case a.real:
		x := realFunctions[op](a.snapped().x)
		if math.Abs(x) >= 1<<64 {
			return number{}, false
		}
		return whole(x < 0, uint64(math.Abs(x)))
	default:
		return a, true
	}
}
