package commission

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
)

func TestAdaptersHaveTheirMostStablePaths(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the layout is Linux's")
	}
	root := t.TempDir()
	put := func(path string, create func(path string) error) {
		path = filepath.Join(root, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := create(path); err != nil {
			t.Fatal(err)
		}
	}
	for path, text := range map[string]string{
		"dev/ttyUSB0": "", "dev/ttyUSB1": "", "dev/ttyS0": "", "dev/ttyS1": "", "dev/tty1": "",
		"sys/class/tty/ttyS0/type": "4\n", "sys/class/tty/ttyS1/type": "0\n", "sys/class/tty/tty1/dev": "4:1\n",
	} {
		put(path, func(path string) error { return os.WriteFile(path, []byte(text), 0o644) })
	}
	for path, target := range map[string]string{
		"sys/class/tty/ttyUSB0/device/driver":    "../../bus/usb-serial/drivers/ftdi_sio",
		"sys/class/tty/ttyUSB1/device/driver":    "../../bus/usb-serial/drivers/ch341-uart",
		"sys/class/tty/ttyUSB2/device/driver":    "not-passed-into-this-container",
		"sys/class/tty/ttyS0/device/driver":      "serial8250",
		"sys/class/tty/ttyS1/device/driver":      "serial8250",
		"dev/serial/by-id/usb-FTDI-if00-port0":   "../../ttyUSB0",
		"dev/serial/by-path/pci-usb-0:1:1-port0": "../../ttyUSB0",
		"dev/serial/by-path/pci-usb-0:2:1-port0": "../../ttyUSB1",
	} {
		put(path, func(path string) error { return os.Symlink(target, path) })
	}
	want := []Adapter{
		{"/dev/serial/by-id/usb-FTDI-if00-port0", "/dev/ttyUSB0", "ftdi_sio"},
		{"/dev/serial/by-path/pci-usb-0:2:1-port0", "/dev/ttyUSB1", "ch341-uart"},
		{"/dev/ttyS0", "/dev/ttyS0", "serial8250"},
	}
	if got := adaptersUnder(root); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
