package drivers

import (
	"gatewayd/internal/bus"
)

// The Cdaq modules keep their settings in holding registers from 0.
const (
	// cdaqSeriesSettings counts those of every module: address, baud rate and Write Enable.
	cdaqSeriesSettings = 3
	cdaqProtocol       = 3
	cdaqRunMode        = 4
	// cdaqOutputSettings counts those of a CDAQ1562.
	cdaqOutputSettings = 8
)

func offersSettings(r bus.Request, settings int) bool {
	return r.Function == bus.ReadHolding && int(r.Address)+int(r.Count) <= settings
}

// WritesCdaqSetting reports whether a request changes one of a Cdaq module's settings, and nothing else of it.
func WritesCdaqSetting(r bus.Request) bool {
	address := int(r.Address)
	isSetting := address < cdaqOutputSettings && address != cdaqProtocol
	followsModes := address == cdaq1812.modeBlock+cdaq1812.channels || address == cdaq1418.modeBlock+cdaq1418.channels
	return r.Function == bus.WriteRegister && (isSetting || followsModes)
}

// outputRegister finds an output, which is written like a holding register and read like an input.
func outputRegister(coil bool, address int) (Register, uint16) {
	switch {
	case coil:
		return Register{Table: bus.Coil, Address: address}, allBits
	case address == bothOutputs || address == bothOutputs+1:
		address -= bothOutputs - firstOutput
	}
	return Register{Table: bus.Input, Address: address}, allBits
}
