package point

import "time"

// Clock gives the wall time of an instant, so that a test can step the wall clock alone. Nil is the system's.
type Clock func(time.Time) time.Time

// At returns what the wall clock showed at an instant.
func (c Clock) At(instant time.Time) time.Time {
	if c == nil {
		return instant
	}
	return c(instant)
}

// Timebase names a stretch of one boot in which the wall clock ran without a step, and may have been wrong.
// Times with the timebase 0 are final.
type Timebase uint64
