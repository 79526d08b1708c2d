package command

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

const (
	// freshFor is how old the input of an interlock may be.
	freshFor = 2 * time.Second
	// inputWait bounds the reading of the inputs.
	inputWait = 4 * time.Second
)

// freshInputs is what has been read for one command's interlocks.
type freshInputs struct {
	// reading counts the devices that are being read, and reads has those that were.
	reading int
	reads   map[string]inputRead
	refused bool
}

// inputRead is the last read of a device for an interlock.
type inputRead struct {
	began, ended time.Time
	failed       bool
}

// lastWrite is the newest write to a point.
type lastWrite struct {
	value point.Value
	// by is nil once it has its result, which came at the given time.
	by *request
	at time.Time
}

// interlocks judges `allow`. It never writes anything. The dispatcher's lock guards it.
type interlocks struct {
	mu      *sync.Mutex
	options Options
	site    *site.Site
	written map[*drivers.Point]*lastWrite
}

func (k *interlocks) configure(next *site.Site) {
	k.site = next
	kept := map[*drivers.Point]*lastWrite{}
	for _, b := range next.Buses {
		for _, d := range b.Devices {
			for _, p := range d.Points {
				if last := k.written[p]; last != nil {
					kept[p] = last
				}
			}
		}
	}
	k.written = kept
}

// noteWrite has other interlocks allow for a write from now on, though no sample shows it yet.
func (k *interlocks) noteWrite(r *request) {
	for _, s := range r.settings {
		last := &lastWrite{value: s.Value, by: r}
		k.written[s.Point] = last
		r.then(func(point.Result) {
			last.by = nil
			last.at = time.Now()
		})
	}
}

func (k *interlocks) inFlight(p *drivers.Point) bool {
	last := k.written[p]
	return last != nil && last.by != nil
}

// admit judges a command, once its inputs are fresh. Wake is called when they have been read.
func (k *interlocks) admit(r *request, now time.Time, wake func()) (ready bool, err error) {
	if r.inputs.reading > 0 {
		return false, nil
	}
	stale, err := k.judge(r, now)
	if len(stale) == 0 {
		return err == nil, err
	}
	r.inputs.reading = len(stale)
	if r.inputs.reads == nil {
		r.inputs.reads = map[string]inputRead{}
	}
	for _, device := range stale {
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), inputWait)
			defer cancel()
			_, err := k.options.Read(ctx, device)
			k.mu.Lock()
			defer k.mu.Unlock()
			r.inputs.reads[device] = inputRead{began: now, ended: time.Now(), failed: err != nil}
			r.inputs.reading--
			wake()
		}()
	}
	return false, nil
}

// judge evaluates each `allow` of a command. It lists the devices that must first be read; with a zero time, the age of inputs does not count.
func (k *interlocks) judge(r *request, now time.Time) (stale []string, err error) {
	for _, s := range r.settings {
		if s.Point.Rule().Allow == nil || s.Stops() {
			continue
		}
		// A point that is being written may hold either value, so both must pass.
		for _, asWritten := range []bool{false, true} {
			old, refusal := view{
				interlocks: k,
				request:    r,
				judged:     s.Point,
				asWritten:  asWritten,
				foreseen:   map[*drivers.Point]input{},
			}.judge(s, now)
			stale = append(stale, old...)
			err = cmp.Or(err, refusal)
		}
	}
	// A device that has just been read in vain is not read again.
	stale = slices.DeleteFunc(stale, func(device string) bool { return r.inputs.reads[device].failed })
	r.inputs.refused = err != nil && len(stale) == 0
	slices.Sort(stale)
	return slices.Compact(stale), err
}
