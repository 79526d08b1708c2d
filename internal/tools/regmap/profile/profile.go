package profile

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"gatewayd/internal/config"
	"gatewayd/internal/site"
)

// Result is the outcome of an import.
type Result struct {
	// Profile is YAML. It is nil when the import fails.
	Profile []byte
	// Notes are lines for the user: what was left out and why, and what to check.
	Notes           []string
	Points, LeftOut int
}

// Signs tell two names apart, as in "Energy +" and "Energy -".
var signWords = strings.NewReplacer("+", " plus ", "%", " percent ", "-", " ", "_", " ")

// Slug makes a point's name of any text. It leaves room for an address within a name's limit.
func Slug(written string) string {
	const longest = 48
	runes := []rune(config.LegalName(config.Fold(signWords.Replace(written))))
	return strings.TrimRight(string(runes[:min(len(runes), longest)]), "_")
}

// nameApart gives each point a name of its own. Points that share one all get
// their address, so that no name depends on their order.
func nameApart(points []*Point) {
	count := map[string]int{}
	taken := map[string]int{}
	for _, p := range points {
		for _, part := range p.parts {
			count[part.Name] = 1
			taken[part.Name] = 1
		}
	}
	for _, p := range points {
		p.Name = cmp.Or(p.Name, fmt.Sprint(p.Table, "_", p.Address))
		count[config.Fold(p.Name)]++
	}
	for name, n := range count {
		if n == 1 {
			taken[name] = 1
		}
	}
	for _, p := range points {
		if count[config.Fold(p.Name)] == 1 {
			continue
		}
		stem := fmt.Sprint(p.Name, "_", p.Address)
		for p.Name = stem; taken[config.Fold(p.Name)] > 0; p.Name = fmt.Sprint(stem, "_", taken[config.Fold(stem)]) {
			taken[config.Fold(stem)]++
		}
		taken[config.Fold(p.Name)] = 1
	}
}

// Render writes a profile. The source completes "Imported from", and remarks become comments.
func Render(source, model string, remarks []string, points []*Point) []byte {
	nameApart(points)
	out := fmt.Appendf(nil, "# Imported from %s. Compare a few values with the device's own display.\n"+
		"# No point can be written until you add `writable: true` to it.\n", source)
	for _, remark := range remarks {
		out = fmt.Appendf(out, "# %s\n", remark)
	}
	out = fmt.Appendf(out, "model: %s\npoints:\n", scalar(cmp.Or(Tidy(model), "imported")))
	return appendPoints(out, points)
}

// appendPoints writes one point to a line, which a YAML encoder would fold.
func appendPoints(out []byte, points []*Point) []byte {
	written := map[string]bool{}
	for _, p := range points {
		for _, part := range p.parts {
			if !written[part.Name] {
				out = fmt.Appendf(out, "  - {%s, report: never}\n", part.keys())
			}
			written[part.Name] = true
		}
		out = fmt.Appendf(out, "  - {%s}", p.keys())
		if p.Comment != "" {
			out = fmt.Appendf(out, " # %s", Tidy(p.Comment))
		}
		out = append(out, '\n')
	}
	return out
}

// Check returns what a gateway would say against the point, so that no rule of a profile is written down twice.
func (p *Point) Check() error {
	alone := *p
	alone.Name = "point"
	const head = "id: import\nmqtt: {client_id: import}\nbuses:\n- name: bus\n  port: tcp://127.0.0.1\n  devices:\n  - name: device\n    driver: modbus\n    slave: 1\n    points:\n"
	text := head + strings.ReplaceAll("\n"+string(appendPoints(nil, []*Point{&alone})), "\n  - ", "\n    - ")
	_, err := site.Parse("point", []byte(text))
	if err == nil {
		return nil
	}
	first, _, _ := strings.Cut(err.Error(), "\n")
	_, cause, _ := strings.Cut(first, ": ")
	cause, _, _ = strings.Cut(cause, "; ") // the fix is for a file that the user does not have
	return errors.New(strings.TrimPrefix(cause, alone.Name+": "))
}
