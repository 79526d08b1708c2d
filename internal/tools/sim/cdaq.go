package sim

import (
	"slices"
	"time"
)

// The settings of the Cdaq series, by address. Only a CDAQ156x has those from SettingProtocol on.
const (
	SettingSlave uint16 = iota
	SettingBaud
	SettingWriteEnable
	SettingProtocol
	SettingRunMode
	SettingWatchdog
	SettingPowerOn1
	SettingPowerOn2
)

const (
	lastSlave       = 247
	firstBaudCode   = 5
	factoryBaudCode = 6
)

var cdaqBauds = []int{4800, 9600, 19200, 38400, 57600, 115200}

// cdaq is what the series has in common: settings that are guarded by Write
// Enable, and that apply at the next power-up.
type cdaq struct {
	node
	// changed holds the settings written since the last power-up.
	changed      map[uint16]uint16
	enabledUntil time.Time
	enabledFor   time.Duration
}

func (c *cdaq) init(address uint8, enabledFor time.Duration, answer func(Request) Reply) {
	c.station.Address = address
	c.answer = answer
	c.changed = map[uint16]uint16{}
	c.enabledFor = enabledFor
}

func (c *cdaq) writeEnabled() bool { return time.Now().Before(c.enabledUntil) }

// commonSetting returns one of the first three settings, a pending change included.
func (c *cdaq) commonSetting(address uint16) uint16 {
	if value, pending := c.changed[address]; pending {
		return value
	}
	switch address {
	case SettingSlave:
		return uint16(c.station.Address)
	case SettingBaud:
		if i := slices.Index(cdaqBauds, c.station.Baud); i >= 0 {
			return uint16(firstBaudCode + i)
		}
		return factoryBaudCode
	}
	if c.writeEnabled() {
		return 1
	}
	return 0
}

func validCommonSetting(address, value uint16) bool {
	switch address {
	case SettingSlave:
		return value >= 1 && value <= lastSlave
	case SettingBaud:
		return value >= firstBaudCode && int(value) < firstBaudCode+len(cdaqBauds)
	}
	return value <= 1
}

// writeSetting carries out FC06, and reports whether a setting other than Write Enable was changed.
func (c *cdaq) writeSetting(address, value uint16, valid bool) (Reply, bool) {
	switch {
	case address != SettingWriteEnable && !c.writeEnabled():
		return Reply{Silent: true}, false
	case !valid:
		return Reply{Exception: IllegalValue}, false
	case address == SettingWriteEnable:
		c.enabledUntil = time.Now().Add(time.Duration(value) * c.enabledFor)
		return Reply{}, false
	}
	c.changed[address] = value
	return Reply{}, true
}

func (c *cdaq) powerUp() {
	if address, pending := c.changed[SettingSlave]; pending {
		c.station.Address = uint8(address)
	}
	if code, pending := c.changed[SettingBaud]; pending {
		c.station.Baud = cdaqBauds[code-firstBaudCode]
	}
	clear(c.changed)
	c.enabledUntil = time.Time{}
}
