package drivers

import (
	"embed"
	"fmt"
	"strings"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

// Model is a type of device that Go code serves.
type Model struct {
	Name        string
	Aliases     []string
	Description string
	// Channels makes the points of a device that lists none. Each stands at the address that reads it alone.
	Channels func() []*config.Point
	// Handler makes the handler for a device that is yet to be met.
	Handler func(*Device) Handler
	// Register, unless nil, finds the bits of a channel that a write to an address sets.
	Register func(coil bool, address int) (Register, uint16)
	// MaxCount, unless 0, is the highest valid reading.
	MaxCount uint64
	// Cdaq marks the series that `setup` can change. The rest say what a model can do beside plain RTU.
	Cdaq, NoCRC, AOB, StationZero bool
}

// Generic serves `driver: modbus` and every profile.
var Generic = &Model{
	Name: "modbus", Description: "Any Modbus device, with the points that you list",
	Channels: func() []*config.Point { return nil }, Handler: func(d *Device) Handler { return newGeneric(d) },
}

// Models lists every model. A device that is an array of registers needs none: it is a file in profiles.
var Models = []*Model{
	{
		Name:        "cdaq1812",
		Aliases:     []string{"cdaq1812b"},
		Description: "Cdaq1812, 8 analog inputs",
		Channels:    cdaq1812.points,
		Handler:     cdaq1812.handler,
		Cdaq:        true,
		MaxCount:    uint64(cdaq1812.fullScale),
	},
	{
		Name:        "cdaq1418",
		Aliases:     []string{"cdaq1418b"},
		Description: "Cdaq1418, 4 analog inputs",
		Channels:    cdaq1418.points,
		Handler:     cdaq1418.handler,
		Cdaq:        true,
	},
	{
		Name:        "cdaq1418d",
		Aliases:     []string{"cdaq1418bd"},
		Description: "Cdaq1418D, 4 analog and 4 digital inputs",
		Channels:    cdaq1418D.points,
		Handler:     cdaq1418D.handler,
		Cdaq:        true,
	},
	{
		Name:        "cdaq1561",
		Description: "CDAQ1561, 1 analog output",
		Channels:    outputModule(1).points,
		Handler:     outputModule(1).handler,
		Register:    outputRegister,
		Cdaq:        true,
		NoCRC:       true,
	},
	{
		Name:        "cdaq1562",
		Description: "CDAQ1562, 2 analog outputs",
		Channels:    outputModule(2).points,
		Handler:     outputModule(2).handler,
		Register:    outputRegister,
		Cdaq:        true,
		NoCRC:       true,
	},
	{
		Name:        "aic-dio32r",
		Aliases:     []string{"aic-dio32r-c", "aic-dio32r-d", "aic-dio32r-e", "aic-dio32r-f"},
		Description: "AIC-DIO32R, 16 digital inputs and 16 relays",
		Channels:    aicPoints,
		Handler:     newAIC,
		Register:    aicRegister,
		AOB:         true,
		StationZero: true,
	},
	Generic,
}

// Module reports whether the model is no array of registers, and takes only the requests in its manual.
func (m *Model) Module() bool { return m != Generic }

//go:embed profiles/*.yaml
var profileFiles embed.FS

// Profile returns the text of a built-in profile.
func Profile(name string) ([]byte, error) { return profileFiles.ReadFile("profiles/" + name + ".yaml") }

// Names lists the models and the built-in profiles, without their aliases.
func Names() (names []string) {
	for _, model := range Models {
		names = append(names, model.Name)
	}
	files, _ := profileFiles.ReadDir("profiles")
	for _, file := range files {
		names = append(names, strings.TrimSuffix(file.Name(), ".yaml"))
	}
	return names
}

func voltChannels(prefix string, count int, first, stride uint16, volts point.Value, counts int64) []*config.Point {
	scale := point.TwoPoint([2]point.Value{point.Int(0), point.Int(counts)}, [2]point.Value{point.Int(0), volts})
	var channels []*config.Point
	for i := range count {
		channels = append(channels, &config.Point{
			Name:    fmt.Sprint(prefix, i+1),
			Table:   bus.Input,
			Address: first + stride*uint16(i),
			Scale:   scale,
			Unit:    config.Some("V"),
		})
	}
	return channels
}

func bitChannels(prefix string, first, count int, table bus.Table, address uint16, writable bool) []*config.Point {
	var channels []*config.Point
	for i := range count {
		channels = append(channels, &config.Point{
			Name:     fmt.Sprint(prefix, first+i),
			Table:    table,
			Address:  address,
			Bit:      true,
			Mask:     1 << i,
			Writable: config.Some(writable),
		})
	}
	return channels
}
