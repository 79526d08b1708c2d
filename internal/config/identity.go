package config

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"gatewayd/internal/host/state"
)

func defaultID() string {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	return cmp.Or(LegalName(host), "gateway")
}

// clientID is at most 23 ASCII characters, the length that every MQTT broker must take.
func clientID(prefix, id, machine string) string {
	const room = 14
	readable := strings.Map(func(r rune) rune {
		if r > '~' {
			return -1
		}
		return r
	}, id)
	sum := sha256.Sum256([]byte(prefix + "\x00" + id + "\x00" + machine))
	return fmt.Sprintf("%s-%x", cmp.Or(readable[:min(len(readable), room)], "gatewayd"), sum[:4])
}

// machine is what tells one box from another.
type machine struct {
	identity string
	// fromMAC says that identity holds a network address, which a container changes at each start.
	fromMAC bool
}

var machineFile = state.File[string]{Name: "machine.json", Version: 1}

// identityIn returns the identity that a state folder keeps, or else the machine's own.
func (m machine) identityIn(folder state.Folder) string {
	// A damaged file counts as none.
	kept, _ := machineFile.Load(folder)
	return cmp.Or(kept, m.identity)
}

func (m machine) keepIn(folder state.Folder) error {
	if kept, _ := machineFile.Load(folder); kept != "" || !m.fromMAC {
		return nil
	}
	return machineFile.Save(folder, m.identity)
}

// KeepClientID sees to it that later starts with this state folder have the same default client id.
func KeepClientID(folder state.Folder) error { return thisMachine().keepIn(folder) }

// thisMachine stays the same on one box and differs between two.
// Boxes flashed from one image share a machine id, so the hardware counts too.
var thisMachine = sync.OnceValue(func() machine {
	machineID := contentOf("/etc/machine-id")
	if serial := contentOf("/sys/firmware/devicetree/base/serial-number"); serial != "" {
		return machine{identity: machineID + serial}
	}
	if address := fixedAddress(); address != "" {
		return machine{identity: machineID + address, fromMAC: true}
	}
	if machineID != "" {
		return machine{identity: machineID}
	}
	// A container, or not Linux.
	host, _ := os.Hostname()
	interfaces, _ := net.Interfaces()
	for _, network := range interfaces {
		if len(network.HardwareAddr) > 0 {
			return machine{identity: host + network.HardwareAddr.String(), fromMAC: true}
		}
	}
	return machine{identity: host}
})

// fixedAddress returns the first network address that is burnt into the hardware.
func fixedAddress() string {
	devices, _ := filepath.Glob("/sys/class/net/*/device")
	for _, device := range devices {
		const permanent = "0"
		if dir := filepath.Dir(device); contentOf(dir+"/addr_assign_type") == permanent {
			if address := contentOf(dir + "/address"); address != "" {
				return address
			}
		}
	}
	return ""
}

func contentOf(path string) string {
	content, _ := os.ReadFile(path)
	return strings.TrimSpace(string(content))
}
