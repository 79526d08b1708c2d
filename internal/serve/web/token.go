package web

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"gatewayd/internal/drivers"
	"gatewayd/internal/site"
)

var (
	errNotAsked  = errors.New("the command has no token of a question; load the page again")
	errRestarted = errors.New("the gateway has restarted since the question was shown")
	errChanged   = errors.New("the point has changed since the question was shown")
)

// thisRun is random, because a box with no clock battery may start at the same time twice.
var thisRun = rand.Text()

// token stands for this run of the daemon, and for all that decides what a write does. It is no secret, and grants nothing.
type token string

func tokenOf(s *site.Site, device *drivers.Device, setting drivers.Setting) token {
	on := s.Buses[slices.IndexFunc(s.Buses, func(b *site.Bus) bool { return b.Name == device.Info.Bus })]
	digest := sha256.New()
	describe(digest, on.Port.Address, device.Station(on.Port), device.WriteFunction, wordsFor(setting), len(setting.Point.Rule().Before))
	for _, step := range setting.Sequence() {
		describeStep(digest, device, step)
		describePulses(digest, on, device, step.Place())
	}
	return token(thisRun + "." + hex.EncodeToString(digest.Sum(nil)))
}

// checkRun says why a token is not of this run, or returns nil.
func (t token) checkRun() error {
	switch {
	case t == "":
		return errNotAsked
	case !strings.HasPrefix(string(t), thisRun+"."):
		return errRestarted
	default:
		return nil
	}
}

func describeStep(to io.Writer, device *drivers.Device, step drivers.Setting) {
	p := step.Point
	describe(to, step.Value.String(), p.Info.Unit, p.Place(), p.Exponent, device.WriteBlock(p))
	describe(to, p.Info.Readable, p.ReadPlace(), p.Verify)

	codec := *p.Codec
	codec.Curve = nil
	describe(to, codec)
	if p.Codec.Curve != nil {
		describe(to, *p.Codec.Curve)
	}

	rules := p.Rule()
	describe(to, p.Failsafe.Set, p.SafeValue.String(), p.CommandTimeout)
	describe(to, rules.Refresh, rules.Pulse, rules.OnConnect.String(), rules.WriteIfChanged)
	if rules.Allow != nil {
		describe(to, rules.Allow.Text)
	}
}

// describePulses has those of every point on a place, since a write starts them under any name.
func describePulses(to io.Writer, on *site.Bus, device *drivers.Device, place drivers.Place) {
	var pulses []string
	for _, twin := range on.Devices {
		if twin.Station(on.Port) != device.Station(on.Port) {
			continue
		}
		for _, p := range twin.Points {
			if p.Rule().Pulse > 0 && p.Place().Overlaps(place) {
				pulses = append(pulses, fmt.Sprintf("%#v %v", p.Place(), p.Rule().Pulse))
			}
		}
	}
	slices.Sort(pulses)
	describe(to, pulses)
}

// describe takes only data without pointers, whose addresses would differ after each reload.
func describe(to io.Writer, parts ...any) {
	_, _ = fmt.Fprintf(to, "%#v\n", parts) // a hash takes any write
}
