// Package regmap turns a vendor's register map (CSV, TSV or XLSX) into a device profile.
// It hands other programs' definitions on to package definition.
//
// It never guesses where a wrong guess would give a wrong value. What the file
// settles is taken from the file; what it leaves open must come from Options,
// and the error names the flag. A row that cannot be converted is left out,
// with a note.
package regmap

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"gatewayd/internal/tools/regmap/definition"
	"gatewayd/internal/tools/regmap/profile"
)

// The limits of a map. Each is refused with a message that states it.
const (
	maxFileSize     = 16 << 20
	maxUnpackedSize = 64 << 20
	maxRows         = 100_000
	maxCells        = 2_000_000
	// Cells further right are not read.
	maxColumns = 256
)

// Options holds the flags of `gatewayd import`, as typed. Each settles what a file may leave open.
type Options struct {
	Addresses, Table, Factor, Order       string
	Radix, DecimalMark, Strings, Encoding string
	Base, Slave, Device, Halves           string
	Sheets, Types, Columns                []string
}

// ForMapsOnly lists the flags that were given and that only a register map can need.
func (o Options) ForMapsOnly() string {
	var flags []string
	for flag, value := range map[string]string{
		"--addresses": o.Addresses, "--table": o.Table, "--factor": o.Factor, "--order": o.Order, "--radix": o.Radix, "--decimal-mark": o.DecimalMark,
		"--strings": o.Strings, "--base": o.Base, "--halves": o.Halves, "--sheet": strings.Join(o.Sheets, ""), "--column": strings.Join(o.Columns, ""),
	} {
		if value != "" {
			flags = append(flags, flag)
		}
	}
	slices.Sort(flags)
	return strings.Join(flags, ", ")
}

// Import converts a register map, or another program's definition of a device; name is for
// messages and the profile's model. If nothing can be converted, the Result still says why.
func Import(name string, file io.Reader, options Options) (profile.Result, error) {
	given, err := parseOptions(options)
	if err != nil {
		return profile.Result{}, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	if err != nil {
		return profile.Result{}, fmt.Errorf("%s: %w", name, err)
	}
	model := strings.TrimSuffix(filepath.Base(name), filepath.Ext(name))
	c := &converter{given: given, file: name}
	text, err := c.textOf(data)
	if err != nil {
		return profile.Result{}, fmt.Errorf("%s: %w", name, err)
	}
	// A definition that is too large is still refused as what it is.
	if format := definition.Recognise(text[:min(len(text), 2*definition.MaxSize)]); format != nil {
		return c.importDefinition(format, model, text, options)
	}
	if options.Device != "" {
		return profile.Result{}, fmt.Errorf("%s: --device is for another program's definitions; in a register map, --sheet or --slave chooses", name)
	}
	return c.importMap(model, data, text)
}

func (c *converter) importMap(model string, data []byte, text string) (profile.Result, error) {
	rows, err := c.readRows(data, text)
	if err != nil {
		return profile.Result{}, fmt.Errorf("%s: %w", c.file, err)
	}
	var points []*profile.Point
	for _, p := range c.convertAll(rows) {
		points = append(points, p.entry())
	}
	if len(c.questions) > 0 {
		return profile.Result{}, c.unsettled()
	}
	result := profile.Result{Notes: c.sortedNotes(), Points: len(points), LeftOut: c.leftOut}
	if len(points) == 0 {
		return result, fmt.Errorf("%s: no row could be converted", c.file)
	}
	result.Profile = profile.Render("a register map", model, c.columnsUsed, points)
	if len(result.Profile) > maxFileSize {
		return profile.Result{}, fmt.Errorf("%s: the profile would be over %d MB; split the map", c.file, maxFileSize>>20)
	}
	return result, nil
}

func (c *converter) importDefinition(format *definition.Format, model, text string, o Options) (profile.Result, error) {
	if flags := o.ForMapsOnly(); flags != "" {
		return profile.Result{}, fmt.Errorf("%s: this is %s, which settles that itself; leave out %s", c.file, format.Name, flags)
	}
	choice := definition.Choice{Device: o.Device, Slave: o.Slave}
	for spelling, t := range c.given.types {
		if spelling != "float32" || t.kind != float && t.kind != unsigned {
			return profile.Result{}, fmt.Errorf("%s: this is %s, which gives its own types; leave out --type", c.file, format.Name)
		}
		choice.Float32 = string(t.kind)
	}
	result, err := format.Import(c.file, model, text, choice)
	result.Notes = append(c.sortedNotes(), result.Notes...)
	return result, err
}

// converter holds one import's flags, what it has learnt of the file, and what it has to say.
type converter struct {
	given given
	file  string
	facts facts

	columnsUsed []string
	questions   []question
	notes       []note
	leftOut     int
}

// place is a row of a sheet. A text file is one sheet with no name, whose rows are numbered as its lines.
type place struct {
	sheet string
	row   int
}

func (p place) String() string {
	if p.sheet == "" {
		return fmt.Sprintf("row %d", p.row)
	}
	return fmt.Sprintf("sheet %q, row %d", p.sheet, p.row)
}

type note struct {
	at   place
	text string
}

// A question is a matter that only a flag can settle, or a flag that the file contradicts.
type question struct {
	flag, text string
	at         place
	// minor questions cost only their row, unless they are about most rows.
	minor bool
}

func (q question) Error() string { return q.text }

func ask(flag, format string, arguments ...any) question {
	return question{flag: flag, text: fmt.Sprintf(format, arguments...)}
}

func askOfRow(flag, format string, arguments ...any) question {
	q := ask(flag, format, arguments...)
	q.minor = true
	return q
}

// raise keeps the first question about each flag.
func (c *converter) raise(at place, q question) {
	if !slices.ContainsFunc(c.questions, func(old question) bool { return old.flag == q.flag }) {
		q.at = at
		c.questions = append(c.questions, q)
	}
}

func (c *converter) unsettled() error {
	var all []error
	for _, q := range c.questions {
		all = append(all, errors.New(c.line(q.at, q.text)))
	}
	return errors.Join(all...)
}

func (c *converter) notef(at place, format string, arguments ...any) {
	c.notes = append(c.notes, note{at: at, text: fmt.Sprintf(format, arguments...)})
}

func (c *converter) leaveOut(r *row, reason error) {
	c.leftOut++
	c.notef(r.at, "left out %q: %v", shorten(cmp.Or(r.name(), strings.Join(r.filled(), " ")), 60), reason)
}

// sortedNotes puts the notes in the order of their rows, and those about the whole file last.
func (c *converter) sortedNotes() []string {
	slices.SortStableFunc(c.notes, func(a, b note) int {
		if a.at.row == 0 || b.at.row == 0 {
			return cmp.Compare(b.at.row, a.at.row)
		}
		return cmp.Or(cmp.Compare(a.at.sheet, b.at.sheet), cmp.Compare(a.at.row, b.at.row))
	})
	lines := make([]string, len(c.notes))
	for i, n := range c.notes {
		lines[i] = c.line(n.at, n.text)
	}
	return lines
}

func (c *converter) line(at place, text string) string {
	if at.row == 0 {
		return fmt.Sprintf("%s: %s", c.file, text)
	}
	return fmt.Sprintf("%s: %s: %s", c.file, at, text)
}
