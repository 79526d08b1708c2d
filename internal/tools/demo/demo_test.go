package demo

import (
	"os"
	"path/filepath"
	"testing"

	"gatewayd/internal/gateway"
	"gatewayd/internal/point"
	"gatewayd/internal/site"
)

func TestWithoutAPtyThePlantIsOnASocket(t *testing.T) {
	dir := t.TempDir()
	// With its link's name taken, the pty fails as it does on other systems.
	if err := os.Mkdir(filepath.Join(dir, "tty"), 0o700); err != nil {
		t.Fatal(err)
	}
	d, err := Start(dir, "127.0.0.1:0", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	loaded, err := site.Load(d.Config)
	if err != nil || len(loaded.Warnings) > 0 || !loaded.Buses[0].Port.Socket() {
		t.Fatalf("%+v, %v", loaded, err)
	}
	g, err := gateway.Local(loaded, "tank")
	if err != nil {
		t.Fatal(err)
	}
	defer g.Stop()
	poll, err := g.Read(t.Context(), "tank")
	if err != nil || poll.Samples[0].Reason != point.None || poll.Samples[0].Value.Float() < 1 {
		t.Errorf("%+v, %v", poll, err)
	}
}
