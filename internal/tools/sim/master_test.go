package sim

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/simonvetter/modbus"
)

const longestWait = 10 * time.Second

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openLine(t *testing.T, devices ...Device) *Line {
	t.Helper()
	line, err := OpenLine(filepath.Join(t.TempDir(), "tty"), LineOptions{}, devices...)
	if errors.Is(err, ErrNoPty) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(line.Close)
	return line
}

func listen(t *testing.T, options PortOptions, devices ...Device) *Port {
	t.Helper()
	port, err := Listen("127.0.0.1:0", options, devices...)
	must(t, err)
	t.Cleanup(port.Close)
	return port
}

// master is a Modbus library that we did not write.
func master(t *testing.T, url string, baud uint, timeout time.Duration) *modbus.ModbusClient {
	t.Helper()
	client, err := modbus.NewClient(&modbus.ClientConfiguration{URL: url, Speed: baud, StopBits: 1, Timeout: timeout})
	must(t, err)
	must(t, client.Open())
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func TestAnotherMasterUsesEveryFunction(t *testing.T) {
	for name, serve := range map[string]func(*testing.T, Device) string{
		"serial": func(t *testing.T, d Device) string { return "rtu://" + openLine(t, d).Address() },
		"tcp":    func(t *testing.T, d Device) string { return listen(t, PortOptions{}, d).Address() },
		"rtu over tcp": func(t *testing.T, d Device) string {
			return "rtuover" + listen(t, PortOptions{Framing: RTU}, d).Address()
		},
	} {
		t.Run(name, func(t *testing.T) {
			slave := NewSlave(1).Set(Holdings, 10, 0, 0, 0).Set(Inputs, 5, 7, 8).Set(Coils, 0, make([]uint16, 10)...).Set(Discretes, 3, 0, 1)
			client := master(t, serve(t, slave), 115200, longestWait)
			must(t, client.WriteRegister(10, 0xBEEF))
			must(t, client.WriteRegisters(11, []uint16{2, 3}))
			must(t, client.WriteCoil(0, true))
			must(t, client.WriteCoils(7, []bool{true, false, true}))

			holding, err := client.ReadRegisters(10, 3, modbus.HOLDING_REGISTER)
			must(t, err)
			input, err := client.ReadRegisters(5, 2, modbus.INPUT_REGISTER)
			must(t, err)
			if got := slices.Concat(holding, input); !slices.Equal(got, []uint16{0xBEEF, 2, 3, 7, 8}) {
				t.Errorf("registers %04X", got)
			}
			coils, err := client.ReadCoils(0, 10)
			must(t, err)
			discretes, err := client.ReadDiscreteInputs(3, 2)
			must(t, err)
			if got := slices.Concat(coils, discretes); !slices.Equal(got, []bool{0: true, 7: true, 9: true, 11: true}) {
				t.Errorf("bits %v", got)
			}
			if _, err := client.ReadRegister(13, modbus.HOLDING_REGISTER); !errors.Is(err, modbus.ErrIllegalDataAddress) {
				t.Errorf("a hole gave %v", err)
			}
		})
	}
}

func TestLineTakesItsSpeedFromTheMaster(t *testing.T) {
	slave := NewSlave(1).Set(Holdings, 0, make([]uint16, 20)...)
	slave.Tune(func(s *Station) { s.Baud = 4800 })
	line := openLine(t, slave)

	wrong := master(t, "rtu://"+line.Address(), 19200, 100*time.Millisecond)
	if _, err := wrong.ReadRegisters(0, 20, modbus.HOLDING_REGISTER); err == nil {
		t.Error("the slave understood the wrong speed")
	}
	must(t, wrong.Close())
	waitFor(t, func() bool { return len(line.Log()) == 1 })

	start := time.Now()
	_, err := master(t, "rtu://"+line.Address(), 4800, longestWait).ReadRegisters(0, 20, modbus.HOLDING_REGISTER)
	must(t, err)
	const char = 10 * time.Second / 4800
	if took := time.Since(start); took < (8+45+3)*char {
		t.Errorf("the exchange took only %v", took)
	}
	if x := line.Log()[1]; x.Speed.Baud != 4800 || (x.Wire-(8+45+7)*char).Abs() > time.Microsecond || x.Late <= 0 {
		t.Errorf("logged %+v", x)
	}
}

func TestUnpluggedLineHangsUpAndReturns(t *testing.T) {
	line := openLine(t, NewAIC(1))
	client := master(t, "rtu://"+line.Address(), 115200, longestWait)
	line.Unplug()
	if _, err := os.Lstat(line.Address()); err == nil {
		t.Error("the path is still there")
	}
	if err := client.WriteCoil(0, true); err == nil {
		t.Error("an unplugged adapter still works")
	}
	must(t, line.Plug())
	must(t, master(t, "rtu://"+line.Address(), 115200, longestWait).WriteCoil(0, true))
}

func waitFor(t *testing.T, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(longestWait); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting")
		}
	}
}

func TestPortAsAConverter(t *testing.T) {
	port := listen(t, PortOptions{OneConnection: true, Converter: true}, NewAIC(1))
	first := master(t, port.Address(), 0, longestWait)
	must(t, first.WriteCoil(0, true))
	if master(t, port.Address(), 0, longestWait).WriteCoil(0, true) == nil {
		t.Error("a second master was served")
	}
	must(t, first.SetUnitId(2))
	if err := first.WriteCoil(0, true); !errors.Is(err, modbus.ErrGWTargetFailedToRespond) {
		t.Errorf("an absent slave gave %v", err)
	}
	port.Drop()
	if got := port.Connections(); got != (Connections{Accepted: 1, Refused: 1}) || len(port.Log().Writes().To(1)) != 1 {
		t.Errorf("%+v, with the log %+v", got, port.Log())
	}

	port.Tune(func(o *PortOptions) {
		o.IdleTimeout = 100 * time.Millisecond
		o.DeafFor = time.Hour
	})
	conn, err := net.Dial("tcp", strings.TrimPrefix(port.Address(), "tcp://"))
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(longestWait)))
	_, _ = conn.Write(unhex("0001 0000 0006 01 03 0000 0002"))
	if heard, err := io.ReadAll(conn); len(heard) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a deaf, idle port sent % X, then %v", heard, err)
	}
}
