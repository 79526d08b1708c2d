package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gatewayd/internal/site"
	"gatewayd/internal/values"
)

func TestTheDemosTableIsNotDrawnOverTheLog(t *testing.T) {
	loaded, err := site.Parse("site.yaml", []byte(`buses: [{name: b, port: tty, devices: [{name: a, driver: sdm120, slave: 1}, {name: b, driver: sdm120, slave: 2}]}]`))
	if err != nil {
		t.Fatal(err)
	}
	terminal, err := os.Create(filepath.Join(t.TempDir(), "terminal"))
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	stdout := os.Stdout
	stderr := os.Stderr
	os.Stdout = terminal
	os.Stderr = terminal
	view := &demoView{loaded: loaded, values: values.NewTable(nil)}
	view.redraw()
	view.relayLog(strings.NewReader("WARN command rejected\n"))
	view.redraw()
	os.Stdout = stdout
	os.Stderr = stderr

	shown, err := os.ReadFile(terminal.Name())
	if want := previousLine + previousLine + clearBelow + "WARN command rejected\n" + wrapOff; !strings.Contains(string(shown), want) {
		t.Errorf("%q lacks %q (%v)", shown, want, err)
	}
}
