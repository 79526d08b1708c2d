package config

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"gatewayd/internal/host/state"
)

func TestAnIdentityFromAMACAddressIsKept(t *testing.T) {
	first := machine{identity: "first", fromMAC: true}
	second := machine{identity: "second", fromMAC: true}
	start := func(m machine, folder state.Folder) string {
		identity := m.identityIn(folder)
		expectEqual(t, m.keepIn(folder), nil)
		return identity
	}
	folder := state.Folder{Path: t.TempDir()}
	expectEqual(t, start(machine{identity: "serial"}, folder), "serial")
	expectEqual(t, start(first, folder), "first")
	expectEqual(t, start(second, folder), "first")
	expectEqual(t, start(machine{identity: "no network yet"}, folder), "first")

	expectEqual(t, os.WriteFile(folder.File(machineFile.Name), []byte(`{"version":1,"da`), 0o600), nil)
	expectEqual(t, start(second, folder), "second")
	expectEqual(t, start(first, folder), "second")

	full := state.Folder{Path: t.TempDir(), Fault: func() error { return syscall.ENOSPC }}
	if first.keepIn(full) == nil {
		t.Error("a full disk gave no error")
	}
	expectEqual(t, first.identityIn(full), "first")
}

// The fixture is of the first version. It must never be written again.
func TestTheClientIDComesFromAKeptIdentityOfVersion1(t *testing.T) {
	folder, err := filepath.Abs("testdata/v1")
	expectEqual(t, err, nil)
	head := "id: edge\nstate_dir: " + folder + "\n"
	expectEqual(t, mustLoad(t, head+oneBus).MQTT.ClientID, "edge-c50555e0")
	expectEqual(t, mustLoad(t, head+"mqtt: {client_id: given}\n"+oneBus).MQTT.ClientID, "given")
}
