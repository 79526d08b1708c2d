// Package advice turns errors and counters into what is wrong and what to try,
// in the same words on the command line and on the status page.
package advice

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"gatewayd/internal/bus"
	"gatewayd/internal/point"
)

const (
	serialSilence = "Check the slave address, the baud rate and parity, and the device's power; then try A and B swapped. `gatewayd scan` finds addresses and baud rates."
	socketSilence = "The connection is open, but nothing answers. Check the slave address (some devices want 0 or 255) and the protocol: a plain serial server needs rtu, and its own baud rate set."
	garbage       = "Check the baud rate, parity and stop bits; then termination (120 Ω at both ends), bias and the ground wire. Two slaves on one address, or a second master, look the same."
	refusal       = "The device hears us, and refuses the request. Check the table, the address and the count: many manuals count registers from 1, and the wire counts from 0."
	unreachable   = "The converter answers, but the slave behind it does not. Check the slave address, and the converter's baud rate, parity and wiring."
	noBroker      = "Check that the broker runs, and the host and port in `mqtt.url`. Mosquitto serves only its own machine until it is given a `listener`."
	occupied      = "The device hears us, but is busy. Try again. If it stays busy, read it less often."
	deviceFault   = "The device hears us, and reports a fault of its own. Look at its display, its sensor and its supply, and look the exception up in its manual."
)

// LineInBrief gives a line's settings, such as "rtu 9600 8N1".
func LineInBrief(line bus.Line) string {
	text := string(line.Protocol)
	if line.Baud != 0 {
		text += fmt.Sprintf(" %d %d%.1s%d", line.Baud, line.DataBits, strings.ToUpper(string(line.Parity)), line.StopBits)
	}
	if line.NoCRC {
		text += " without CRC"
	}
	if line.Quirks != 0 {
		text += " with quirks " + line.Quirks.String()
	}
	return text
}

// For says what to try after a failed exchange on a port, or nothing.
func For(err error, port bus.Port) string {
	exception, refused := errors.AsType[bus.Exception](err)
	certain := cmp.Or(forPortAtFault(fmt.Sprint(err)), forQuirks(0, bus.MissingQuirks(err)))
	switch {
	case certain != "":
		return certain
	case bus.PortDown(err), errors.Is(err, bus.ErrPortBusy):
		return forPort(err.Error(), port)
	case errors.Is(err, bus.ErrOtherSlave):
		return "Try a longer timeout, and check that there is no second master on the line."
	case errors.Is(err, bus.ErrWrongReply):
		return "The line works, but the device answers something else than was asked. Check the table, the address and the count against its manual."
	case errors.Is(err, bus.ErrNoReply):
		return forSilence(port)
	case errors.Is(err, bus.ErrBadFrame):
		return garbage
	case errors.Is(err, bus.ErrReadOnly):
		return "Take `read_only` out of the configuration and reload, or stop the daemon first."
	case refused:
		return forException(exception)
	default:
		return ""
	}
}

// forPortAtFault knows the failures that are not the device's, by their text.
func forPortAtFault(problem string) string {
	switch {
	case strings.Contains(problem, bus.ErrPortShared.Error()):
		return "A line can have only one master, and that program takes replies away. Stop it. A login console or ModemManager must also be disabled for this port."
	case strings.Contains(problem, bus.ErrLineNotTaken.Error()):
		return "The adapter or its driver cannot do these settings, so the device is not at fault. Use another adapter, or set the device to what this one can do."
	default:
		return ""
	}
}

// forQuirks names the whole list, because a device's list replaces its bus's.
func forQuirks(given, missing bus.Quirks) string {
	if missing == 0 {
		return ""
	}
	all := (given | missing).String()
	text := fmt.Sprintf("Its replies break the Modbus rules in a known way. Give the device `quirks: [%s]`; with --port, give `--quirks %s`.", all, strings.ReplaceAll(all, " ", ""))
	if missing.Has(bus.AnySlave) {
		text += " First make sure that no other slave or master causes this: a slave that is slower than `late_limit` looks the same."
	}
	return text
}

func forException(exception bus.Exception) string {
	switch {
	case exception.FromConverter():
		return unreachable
	case exception <= bus.IllegalValue:
		return refusal
	case exception == bus.Acknowledge, exception == bus.Busy:
		return occupied
	default:
		return deviceFault
	}
}

// ForReason says what to try about a bad sample.
func ForReason(reason point.Reason, port bus.Port) string {
	const quirk = " If a quirk would help, `gatewayd status` and `gatewayd read --port` name it."
	switch reason {
	case point.NoReply:
		return forSilence(port) + quirk
	case point.BadFrame:
		return garbage + quirk
	case point.Refused:
		return "The device hears us, and answers with an exception, which `gatewayd read --port` shows. Check the table, the address and the count if it is 01 to 03: " +
			"many manuals count registers from 1, and the wire counts from 0. Any other means that the device is busy or has a fault of its own."
	case point.PortDown:
		return forPort("", port)
	case point.Input:
		return "A point that it is computed from is bad, or its window has no value yet. Read the points in its `expr`."
	case point.Implausible:
		return "The counter's reading fell, or rose faster than `max_rate` allows. If the meter was reset or replaced, the total goes on by itself."
	case point.Partial:
		return "Less than nine tenths of the window had a value."
	case point.Paused:
		return "The device is paused. `gatewayd resume` ends that."
	default:
		return "The device answers, but with no value of the point's type. Check the sensor, and the point's `type` and `order`: `gatewayd read --port` shows the raw words."
	}
}

func forSilence(port bus.Port) string {
	switch {
	case port.UDP():
		return "Nothing answers. Check the address and the port number, any firewall, the slave address, and the protocol (tcp or rtu)."
	case port.Socket():
		return socketSilence
	default:
		return serialSilence
	}
}

// forPort goes by the error's text, which is all that a snapshot keeps of it.
func forPort(problem string, port bus.Port) string {
	says := func(cause error) bool { return strings.Contains(problem, cause.Error()) }
	switch {
	case port.UDP() && says(syscall.ECONNREFUSED):
		return "The host is there, but nothing listens on that UDP port. Check the port number, and that the device is set to UDP."
	case port.UDP():
		return "Check the address, the cable and any firewall."
	case port.Socket() && says(syscall.ECONNREFUSED):
		return "The host is there, but nothing takes the connection. Check the port number (502 for Modbus TCP), and whether another master has the converter's only connection."
	case port.Socket():
		return "Check the address, the cable and any firewall, and whether another master has the converter's only connection."
	case says(bus.ErrPortBusy):
		return forBusyPort(port.Address)
	case says(fs.ErrPermission), says(syscall.EPERM):
		return "Serial ports belong to the group dialout (uucp on some systems): run `sudo usermod -aG dialout USER`, then log in again or restart the service."
	default:
		return "Check that the adapter is plugged in and that this is its path. `gatewayd scan` lists the adapters; a path under /dev/serial/by-id survives replugging."
	}
}

func forBusyPort(path string) string {
	found := bus.Holders(path)
	if len(found) == 0 {
		return "Another user's program has it open: `sudo fuser -v " + path + "` names it. If that is gatewayd, give its --config to go through it."
	}
	text := "It is held by " + strings.Join(found, " and ") + "."
	if strings.Contains(text, "gatewayd") {
		return text + " Give that gatewayd's --config to go through it, or stop it."
	}
	return text + " A line can have only one master: stop that program."
}
