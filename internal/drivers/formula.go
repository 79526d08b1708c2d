package drivers

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/point/expr"
)

// Computed is the driver of a device that has no slave, but only computed points.
var Computed = &Model{
	Name: "computed", Description: "No device: points that are computed from those of others",
	Channels: Generic.Channels, Handler: Generic.Handler,
}

// Formula says how a point is computed. The point's Codec then converts the result.
type Formula struct {
	Expr *expr.Expr
	// Clear is nil unless it is given.
	Clear *expr.Expr
	Delay time.Duration
	// Window is nil for a point that has a sample after each poll.
	Window *Window
	// FixedForm makes a whole number invalid if its point's form cannot hold it, for consumers that are told a type.
	FixedForm bool
}

// Inputs returns those of Expr, and then those of Clear.
func (f *Formula) Inputs() []expr.Ref {
	if f.Clear == nil {
		return f.Expr.Inputs
	}
	return slices.Concat(f.Expr.Inputs, f.Clear.Inputs)
}

// Window makes one sample of each stretch of the clock.
type Window struct {
	Length    time.Duration
	Aggregate config.Aggregate
	// Result rounds the aggregate, and holds it against the limits.
	Result *point.Codec
	// Source is as for a Counter.
	Source string
}

// Counter makes a total of a point's readings. Its numbers are in the point's unit.
type Counter struct {
	// MaxRate is for a second.
	MaxRate float64
	Step    float64
	// WrapsAt is null for a reading that never wraps.
	WrapsAt point.Value
	// Source changes with the address or the scale of the readings. It is stored, so it must stay the same between releases.
	Source string
}

// Together is a run of addresses that a computed point needs from one request.
type Together struct {
	Table      bus.Table
	Interval   time.Duration
	First, End int
}
