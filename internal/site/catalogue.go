package site

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"gatewayd/internal/config"
	"gatewayd/internal/drivers"
	"gatewayd/internal/point"
)

// driverKind is a type of device: a module that Go code serves, or a profile.
type driverKind struct {
	name    string
	model   *drivers.Model
	profile *config.Profile
	// channels holds the profile's points by folded name.
	channels map[string]*config.Point
}

func namesProfileFile(driver string) bool {
	return strings.ContainsAny(driver, `/\`) || slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(path.Ext(driver)))
}

// kindOf finds a driver that the given file names. Faults inside a profile go
// to the problems, and the result is then nil if none of it could be read.
func (c *compiler) kindOf(driver, file string) (*driverKind, error) {
	if kind, known := c.kinds[driver]; known {
		return kind, nil
	}
	kind, err := c.findKind(driver, file)
	if err == nil {
		c.kinds[driver] = kind.indexed()
	}
	return kind, err
}

func (c *compiler) findKind(driver, file string) (*driverKind, error) {
	if namesProfileFile(driver) {
		location := config.Resolve(file, driver)
		text, err := config.ReadFile(location)
		if err != nil {
			return nil, fmt.Errorf("cannot read the profile %w", err)
		}
		c.sources = append(c.sources, newSource(location, text))
		return c.profileKind(driver, location, text), nil
	}
	name := strings.ToLower(driver)
	for _, model := range append(slices.Clip(drivers.Models), drivers.Computed) {
		if model.Name == name || slices.Contains(model.Aliases, name) {
			return &driverKind{
				name:    model.Name,
				model:   model,
				profile: &config.Profile{Model: model.Description, Points: model.Channels()},
			}, nil
		}
	}
	if text, err := drivers.Profile(name); err == nil {
		return c.profileKind(name, name, text), nil
	}
	return nil, fmt.Errorf("there is no built-in driver %s, and a profile's path ends in .yaml; %s", point.Quote(driver), config.Suggest(driver, append(drivers.Names(), drivers.Computed.Name)))
}

func (c *compiler) profileKind(name, file string, text []byte) *driverKind {
	profile := config.ReadProfile(file, text, c.problems)
	if profile == nil {
		return nil
	}
	profile.Points = slices.DeleteFunc(profile.Points, func(p *config.Point) bool { return p.Disabled })
	for _, p := range profile.Points {
		if !p.Faulty && p.Table == 0 && p.Expr == "" {
			c.problems.Errorf(p.At.Position, "the profile's point %s does not say where it is; give register, or table and address, or expr", p.Name)
			p.Faulty = true
		}
	}
	return &driverKind{name: name, model: drivers.Generic, profile: profile}
}

func (k *driverKind) indexed() *driverKind {
	if k != nil {
		k.channels = make(map[string]*config.Point, len(k.profile.Points))
		for _, channel := range k.profile.Points {
			k.channels[config.Fold(channel.Name)] = channel
		}
	}
	return k
}

// Driver describes a type of device.
type Driver struct {
	Name    string
	Aliases []string
	Model   string
	// Kind and Sources are those of a profile.
	Kind    string
	Sources []string
	// Module is true for a device whose addresses are operations rather than places.
	Module bool
	// Channels are the points of a device that lists none.
	Channels []*drivers.Point
}

// Describe returns a built-in driver by its name or an alias, or the profile at a path.
func Describe(name string) (*Driver, error) {
	c := newCompiler()
	kind, err := c.kindOf(name, "")
	if err != nil {
		return nil, err
	}
	if kind == nil {
		return nil, c.problems.Err()
	}
	d := c.newDevice(&config.Device{At: kind.profile.At, AllPoints: true}, kind)
	d.resolvePoints()
	c.finishDevices()
	if err := c.problems.Err(); err != nil {
		return nil, err
	}
	return &Driver{
		Name:     kind.name,
		Aliases:  kind.model.Aliases,
		Model:    kind.profile.Model,
		Kind:     kind.profile.Kind,
		Sources:  kind.profile.Sources,
		Module:   kind.model.Module(),
		Channels: d.Points,
	}, nil
}
