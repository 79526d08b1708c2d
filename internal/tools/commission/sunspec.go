package commission

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/tools/regmap/profile"
	"gatewayd/internal/tools/sunspec"
)

// holding reads for package sunspec, and tries a silent read so many times more.
func (s *slave) holding(ctx context.Context, silences int) sunspec.Read {
	return func(address, count uint16) ([]uint16, error) {
		words := s.askThrough(ctx, read{function: bus.ReadHolding, address: address, count: count}, silences)
		return words, s.err
	}
}

// ImportSunSpec makes the profile of a SunSpec device, by reads alone.
func ImportSunSpec(ctx context.Context, port bus.Exchanger, line bus.Line, address uint8, models sunspec.Models) (profile.Result, error) {
	device := &slave{port: port, line: line, address: address}
	base, found, err := sunspec.Find(device.holding(ctx, 1))
	switch {
	case err != nil:
		return profile.Result{}, err
	case !device.replied:
		return profile.Result{}, bus.ErrNoReply
	case !found:
		return profile.Result{}, errors.New("it answers, but has no SunSpec mark at holding 40000, 50000 or 0; check the slave address, and whether SunSpec is switched on in the device")
	}
	return sunspec.Import(device.holding(ctx, 1), base, models)
}

// sunSpecName returns "SunSpec device" with its maker and model, or nothing for any other slave.
func (s *slave) sunSpecName(ctx context.Context) string {
	base, found, _ := sunspec.Find(s.holding(ctx, 0)) // the slave keeps the error
	if !found {
		return ""
	}
	name, _ := sunspec.Name(s.holding(ctx, 1), base)
	return strings.TrimSpace("SunSpec device " + name)
}

// importCommand is the command line that makes the profile of a SunSpec device that was found.
func (s *Survey) importCommand(f Finding) string {
	port := s.Port.Address
	if !plainScalar.MatchString(port) {
		port = "PORT"
	}
	command := fmt.Sprintf("gatewayd import --sunspec --port %s --slave %d", port, f.Slave)
	if f.Line.Quirks != 0 {
		command += " --quirks " + strings.ReplaceAll(f.Line.Quirks.String(), " ", "")
		f.Line.Quirks = 0
	}
	for _, key := range keysOf(f.Line, bus.DefaultLine(s.Port)) {
		command += " --" + strings.NewReplacer("crc: false", "no-crc", ": ", " ", "_", "-").Replace(key)
	}
	return command + " > profile.yaml"
}
