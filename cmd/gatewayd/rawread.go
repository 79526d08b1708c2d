package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/status/advice"
)

// rawReadFlags holds numbers as text, since to the flag package 010 is 8.
type rawReadFlags struct {
	port                                   *portFlags
	slave, register, table, address, count string
}

func addRawReadFlags(cmd *cobra.Command) *rawReadFlags {
	f := &rawReadFlags{port: addPortFlags(cmd)}
	f.port.addBaud()
	flags := cmd.Flags()
	flags.StringVar(&f.slave, "slave", "", "the slave's address, a `number` from 0 to 255")
	flags.StringVar(&f.register, "register", "", "a manual's five- or six-digit `number`: 30001 is input 0, 40001 holding 0")
	flags.StringVar(&f.table, "table", "", "with --address: coil, discrete, input or holding")
	flags.StringVar(&f.address, "address", "", "with --table: the address on the wire, a `number` from 0")
	flags.StringVar(&f.count, "count", "1", "the `number` of registers or bits; a 32-bit value needs 2")
	cmd.MarkFlagsRequiredTogether("table", "address")
	cmd.MarkFlagsMutuallyExclusive("register", "address")
	return f
}

// anyGiven names a flag that was given and that only a raw read takes.
func (f *rawReadFlags) anyGiven() string {
	for _, name := range strings.Fields("port baud parity data-bits stop-bits protocol timeout no-crc slave register table count") {
		if f.port.given(name) {
			return name
		}
	}
	return ""
}

func (f *rawReadFlags) start() (bus.Table, uint16, error) {
	if f.port.given("register") {
		table, address, err := config.ParseRegister(f.register)
		if err != nil {
			return 0, 0, usagef("--register: %w", err)
		}
		return table, address, nil
	}
	if !f.port.given("table") {
		return 0, 0, usagef("say what to read: --register 30001, or --table input --address 0")
	}
	for table := bus.Coil; table <= bus.Input; table++ {
		if strings.EqualFold(f.table, table.String()) {
			address, err := wholeFlag("address", f.address, 0, math.MaxUint16)
			return table, uint16(address), err
		}
	}
	return 0, 0, usagef("--table %q: use coil, discrete, input or holding", f.table)
}

func (f *rawReadFlags) request() (bus.Request, error) {
	if !f.port.given("slave") {
		return bus.Request{}, usagef("say whom to ask, such as --slave 1; `gatewayd scan` finds addresses")
	}
	slave, err := wholeFlag("slave", f.slave, 0, math.MaxUint8)
	if err != nil {
		return bus.Request{}, err
	}
	table, address, err := f.start()
	if err != nil {
		return bus.Request{}, err
	}
	most := bus.MaxReadRegisters
	if table.Bits() {
		most = bus.MaxReadBits
	}
	count, err := wholeFlag("count", f.count, 1, min(most, math.MaxUint16+1-int(address)))
	return bus.Request{Slave: uint8(slave), Function: table.Read(), Address: address, Count: uint16(count)}, err
}

func (f *rawReadFlags) run(ctx context.Context, style readStyle) error {
	request, err := f.request()
	if err != nil {
		return err
	}
	port, err := f.port.open(ctx)
	if err != nil {
		return err
	}
	defer port.Close()
	line := port.LineTo(request.Slave)
	if style.watch {
		return style.repeat(ctx, func() error {
			words, err := port.Exchange(ctx, line, request)
			if ctx.Err() != nil || bus.PortDown(err) {
				return f.port.explain(err)
			}
			return newRawReading(request, words, err).printLine(*style.asJSON)
		})
	}
	words, err := port.Exchange(ctx, line, request)
	if err != nil {
		return f.port.explain(fmt.Errorf("slave %d on %s (%s), %v: %w", request.Slave, f.port.address, advice.LineInBrief(line), request, err))
	}
	reading := newRawReading(request, words, nil)
	if *style.asJSON {
		return printJSON(reading)
	}
	reading.print(os.Stdout)
	return nil
}

// rawReading is the answer to a raw read, in the form that --json prints.
type rawReading struct {
	Time      string     `json:"ts"`
	Slave     uint8      `json:"slave"`
	Table     string     `json:"table"`
	Address   uint16     `json:"address"`
	Words     []uint16   `json:"words"`
	Decodings []decoding `json:"decodings,omitempty"`
	Error     string     `json:"error,omitempty"`

	table bus.Table
}

// decoding is a run of the words in one order, as each type of that size.
type decoding struct {
	Address int    `json:"address"`
	Count   int    `json:"count"`
	Order   string `json:"order"`
	// Values is by type, and null where the words are no value of that type.
	Values map[string]point.Value `json:"values"`
}

// rawTypes are the types, grouped by their size.
var rawTypes = [][]point.Type{
	{point.TypeUint16, point.TypeInt16, point.TypeBCD16},
	{point.TypeUint32, point.TypeInt32, point.TypeFloat32, point.TypeBCD32},
	{point.TypeUint64, point.TypeInt64, point.TypeFloat64},
	{point.TypeString},
}

func newRawReading(request bus.Request, words []uint16, err error) rawReading {
	table := bus.Table(request.Function)
	r := rawReading{
		Time:    time.Now().UTC().Format(point.TimeLayout),
		Slave:   request.Slave,
		Table:   table.String(),
		Address: request.Address,
		Words:   words,
		table:   table,
	}
	if err != nil {
		r.Error = err.Error()
	} else if !table.Bits() {
		for _, types := range rawTypes {
			r.Decodings = append(r.Decodings, r.decode(types)...)
		}
	}
	return r
}

func (r rawReading) decode(types []point.Type) (decodings []decoding) {
	codec := point.Codec{Type: types[0], Length: uint8(len(r.Words))}
	size := codec.Words()
	orders := []point.Order{point.ABCD, point.CDAB, point.BADC, point.DCBA}
	if size == 1 {
		orders = []point.Order{point.ABCD, point.BADC}
	}
	for at := 0; at+size <= len(r.Words); at += size {
		for _, codec.Order = range orders {
			d := decoding{
				Address: int(r.Address) + at,
				Count:   size,
				Order:   codec.Order.String(),
				Values:  map[string]point.Value{},
			}
			for _, codec.Type = range types {
				d.Values[codec.Type.String()], _ = codec.Decode(r.Words[at:at+size], 0)
			}
			decodings = append(decodings, d)
		}
	}
	return decodings
}

func (r rawReading) print(w io.Writer) {
	rows := [][]string{{"REGISTER", "ADDRESS", "HEX", "BITS"}}
	if r.table.Bits() {
		rows[0] = []string{"REGISTER", "ADDRESS", "VALUE"}
	}
	for i, word := range r.Words {
		address := int(r.Address) + i
		cells := []string{fmt.Sprintf("%04X", word), fmt.Sprintf("%08b %08b", word>>8, word&0xFF)}
		if r.table.Bits() {
			cells = []string{strconv.Itoa(int(word))}
		}
		rows = append(rows, append([]string{registerNumber(r.table, address), fmt.Sprintf("%s %d", r.table, address)}, cells...))
	}
	printTable(w, "", rows)

	for _, types := range rawTypes {
		rows = [][]string{{"REGISTER", "ORDER"}}
		for _, t := range types {
			rows[0] = append(rows[0], t.String())
		}
		for _, d := range r.Decodings {
			if _, ours := d.Values[types[0].String()]; ours {
				row := []string{registerNumber(r.table, d.Address), d.Order}
				for _, name := range rows[0][2:] {
					row = append(row, showDecoded(d.Values[name]))
				}
				rows = append(rows, row)
			}
		}
		if len(rows) > 1 {
			fmt.Fprintln(w)
			printTable(w, "", rows)
		}
	}
}

func showDecoded(v point.Value) string {
	switch size := math.Abs(v.Float()); {
	case v.IsNull():
		return "-"
	case v.Form() == point.FormText:
		return strconv.Quote(v.Text())
	case v.Form() == point.FormFloat && (size < 1e-4 || size >= 1e12):
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	default:
		return v.String()
	}
}

func (r rawReading) printLine(asJSON bool) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(r)
	}
	text := printable(r.Error)
	switch {
	case text != "":
	case r.table.Bits():
		text = fmt.Sprint(r.Words)
	default:
		text = fmt.Sprintf("hex %04X  uint16 %d", r.Words, r.Words)
	}
	_, err := fmt.Printf("%s  %s\n", time.Now().Format(clockLayout), text)
	return err
}

// registerNumber is the address as a manual writes it.
func registerNumber(table bus.Table, address int) string {
	const fiveDigits = 9999
	digits := 4
	if address >= fiveDigits {
		digits = 5
	}
	prefix := map[bus.Table]int{bus.Coil: 0, bus.Discrete: 1, bus.Input: 3, bus.Holding: 4}[table]
	return fmt.Sprintf("%d%0*d", prefix, digits, address+1)
}
