package commission

import (
	"os"
	"path/filepath"
	"strings"
)

// Adapter is a serial port of this machine.
type Adapter struct {
	// Port is the path to configure: one that survives a reboot, where the system offers one.
	Port string `json:"port"`
	// Device is the kernel's name for it, which may change when adapters are plugged in another order.
	Device string `json:"device"`
	// Driver is the kernel driver, such as ftdi_sio.
	Driver string `json:"driver"`
}

// Adapters lists the serial ports that Linux knows of, those with stable paths first. It opens none.
func Adapters() []Adapter { return adaptersUnder("/") }

func adaptersUnder(root string) []Adapter {
	stable := map[string]string{}
	// by-id comes last and so wins. Adapters without a serial number share one id, and the others are left with by-path.
	for _, folder := range []string{"dev/serial/by-path", "dev/serial/by-id"} {
		links, _ := os.ReadDir(filepath.Join(root, folder))
		for _, link := range links {
			if target, err := os.Readlink(filepath.Join(root, folder, link.Name())); err == nil {
				stable[filepath.Base(target)] = "/" + folder + "/" + link.Name()
			}
		}
	}
	pluggable := []Adapter{}
	builtIn := []Adapter{}
	class := filepath.Join(root, "sys/class/tty")
	ttys, _ := os.ReadDir(class)
	for _, tty := range ttys {
		name := tty.Name()
		// Consoles and ptys have no driver link. A UART of type 0 is a placeholder with no hardware behind it.
		driver, err := os.Readlink(filepath.Join(class, name, "device/driver"))
		uart, _ := os.ReadFile(filepath.Join(class, name, "type"))
		if _, missing := os.Stat(filepath.Join(root, "dev", name)); err != nil || missing != nil || strings.TrimSpace(string(uart)) == "0" {
			continue
		}
		adapter := Adapter{Port: stable[name], Device: "/dev/" + name, Driver: filepath.Base(driver)}
		if adapter.Driver == "port" { // what newer kernels call every built-in UART
			adapter.Driver = "uart"
		}
		if adapter.Port != "" {
			pluggable = append(pluggable, adapter)
			continue
		}
		adapter.Port = adapter.Device
		builtIn = append(builtIn, adapter)
	}
	return append(pluggable, builtIn...)
}
