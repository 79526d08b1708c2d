package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/values"
)

// demoView shows the demo's newest values.
type demoView struct {
	loaded *site.Site
	values *values.Table

	// screen keeps the log and the table apart.
	screen sync.Mutex
	// drawn counts the table's lines above the cursor.
	drawn int
}

// show runs until ctx ends: a table that is redrawn on a terminal, and else a line now and then.
func (v *demoView) show(ctx context.Context) {
	v.introduce()
	draw := v.printLine
	first := time.Second
	every := 10 * time.Second
	// A Windows console obeys no escape sequences until it is asked to.
	if term.IsTerminal(int(os.Stdout.Fd())) && os.Getenv("TERM") != "dumb" && runtime.GOOS != "windows" {
		draw = v.redraw
		first = 0
		every = 250 * time.Millisecond
	}
	for wait := first; ; wait = every {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			draw()
		}
	}
}

func (v *demoView) introduce() {
	c := v.loaded.Config
	tool := ownName()
	flag := "-c " + shellWord(c.Path)
	broker := mosquittoFlags(c.MQTT.Listen)
	fmt.Printf("A simulated tank, valve and pump: six devices on one RS-485 line. Ctrl-C stops.\n\n")
	fmt.Printf("  Status page  %s\n  Its login    user %s, password %s\n", pageURL(c.HTTPListen), config.PageUser, string(c.HTTP.Password))
	fmt.Printf("  MQTT broker  tcp://%s\n\n", c.MQTT.Listen)
	fmt.Printf("Try these in another terminal:\n\n")
	for _, command := range []string{
		"write valve/opening 80", "write pump/stop ON", "write dosing/setpoint 30", "write panel/horn ON", "read tank", "status", "commands", "trace",
	} {
		fmt.Printf("  %s %s %s\n", tool, command, flag)
	}
	fmt.Printf("  mosquitto_sub %s -v -t %s\n", broker, shellWord(allTopics(c)))
	fmt.Printf("  mosquitto_pub %s -t %s/%s/set/panel/mixer -m ON\n\n", broker, c.MQTT.Prefix, c.ID)
}

// rows has a row for each device: its name, then each point with its value.
func (v *demoView) rows() [][]string {
	var rows [][]string
	for _, d := range v.loaded.Buses[0].Devices {
		row := []string{d.Info.Name}
		for _, p := range d.Points {
			if sample := v.values.Of(d.Info).Latest(p.Info.Index); sample.Point != nil {
				row = append(row, p.Info.Name+" "+demoValue(sample, int(p.Codec.Decimals), p.Codec.Rounded))
			}
		}
		rows = append(rows, row)
	}
	return rows
}

// demoValue keeps trailing zeros, so that the digits stand still.
func demoValue(sample point.Sample, decimals int, rounded bool) string {
	if sample.Reason.Bad() {
		return sample.Reason.String()
	}
	if state, named := sample.Point.StateOf(sample.Value); named {
		return state
	}
	if rounded {
		return fmt.Sprintf("%.*f %s", decimals, sample.Value.Float(), sample.Point.Unit)
	}
	return sample.Value.String() + " " + sample.Point.Unit
}

func (v *demoView) printLine() {
	var devices []string
	for _, row := range v.rows() {
		devices = append(devices, row[0]+": "+strings.Join(row[1:], ", "))
	}
	fmt.Printf("%s  %s\n", time.Now().Format(time.TimeOnly), strings.Join(devices, "; "))
}

// What a terminal obeys.
const (
	previousLine, clearRest, clearBelow = "\x1b[F", "\x1b[K", "\x1b[J"
	wrapOff, wrapOn                     = "\x1b[?7l", "\x1b[?7h"
)

// redraw prints the table over the one before.
func (v *demoView) redraw() {
	const cellWidth = 20 // the columns stand still, whatever the values
	rows := v.rows()
	for _, row := range rows {
		for i := 1; i < len(row); i++ {
			row[i] = fmt.Sprintf("%-*s", cellWidth, row[i])
		}
	}
	var table strings.Builder
	printTable(&table, "  ", rows)

	v.screen.Lock()
	defer v.screen.Unlock()
	// A line that wrapped would throw the count of lines out.
	fmt.Print(strings.Repeat(previousLine, v.drawn), wrapOff, strings.ReplaceAll(table.String(), "\n", clearRest+"\n"), wrapOn)
	v.drawn = len(rows)
}

// relayLog prints each line of the log in the table's place, so that the next table goes below it and not over it.
func (v *demoView) relayLog(log io.Reader) {
	for lines := bufio.NewReader(log); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return
		}
		v.screen.Lock()
		if v.drawn > 0 {
			fmt.Print(strings.Repeat(previousLine, v.drawn), clearBelow)
		}
		v.drawn = 0
		fmt.Fprint(os.Stderr, line)
		v.screen.Unlock()
	}
}
