package point

import (
	"cmp"
	"slices"
	"strings"
)

// quantity is what a number measures: a `device_class`. The words are Home Assistant's,
// which refuses a unit or a state class that does not go with the device class.
type quantity struct {
	// implied are the units that mean this class, and allowed the others that it takes; "-" is no unit.
	implied, allowed string
	// states are the state classes that it takes, the default first.
	states string
}

const (
	gauge   = "measurement"
	angle   = "measurement_angle"
	counter = "total_increasing total"
	either  = gauge + " " + counter

	energyUnits   = "mWh Wh kWh MWh GWh TWh MJ GJ"
	pressureUnits = "Pa hPa kPa bar cbar mbar mmHg inHg psi"
	volumeUnits   = "mL L m³ ft³ CCF gal"
	densityUnits  = "µg/m³ μg/m³"
)

var quantities = map[string]quantity{
	"absolute_humidity":          {"", "g/m³ mg/m³", gauge},
	"apparent_power":             {"VA", "kVA", gauge},
	"aqi":                        {"", "-", gauge},
	"area":                       {"", "mm² cm² m² km² in² ft² yd² mi² ac ha", either},
	"atmospheric_pressure":       {"", pressureUnits, gauge},
	"battery":                    {"", "%", gauge},
	"carbon_dioxide":             {"", "ppm", gauge},
	"carbon_monoxide":            {"", "ppm mg/m³ " + densityUnits, gauge},
	"conductivity":               {"", "S/cm mS/cm µS/cm μS/cm", gauge},
	"current":                    {"mA A", "", gauge},
	"distance":                   {"mm cm m km", "in ft yd mi", either},
	"duration":                   {"ms s min h", "d", either},
	"energy":                     {energyUnits, "J kJ cal kcal Mcal Gcal", counter},
	"energy_storage":             {"", energyUnits, gauge},
	"frequency":                  {"Hz kHz MHz GHz", "", gauge},
	"gas":                        {"", "L m³ ft³ CCF", counter},
	"humidity":                   {"", "%", gauge},
	"illuminance":                {"lx", "", gauge},
	"irradiance":                 {"W/m²", "", gauge},
	"moisture":                   {"", "%", gauge},
	"nitrogen_dioxide":           {"", densityUnits, gauge},
	"ozone":                      {"", densityUnits, gauge},
	"ph":                         {"", "-", gauge},
	"pm1":                        {"", densityUnits, gauge},
	"pm10":                       {"", densityUnits, gauge},
	"pm25":                       {"", densityUnits, gauge},
	"power":                      {"mW W kW MW GW", "TW", gauge},
	"power_factor":               {"", "- %", gauge},
	"precipitation":              {"", "mm cm in", either},
	"precipitation_intensity":    {"", "mm/h mm/d in/h in/d", gauge},
	"pressure":                   {pressureUnits, "", gauge},
	"reactive_energy":            {"", "varh kvarh", counter},
	"reactive_power":             {"var", "kvar", gauge},
	"signal_strength":            {"dBm", "dB", gauge},
	"sound_pressure":             {"dBA", "dB", gauge},
	"speed":                      {"m/s km/h", "mph ft/s kn", gauge},
	"sulphur_dioxide":            {"", densityUnits, gauge},
	"temperature":                {"°C °F", "K", gauge},
	"temperature_delta":          {"", "°C °F K", gauge},
	"volatile_organic_compounds": {"", densityUnits, gauge},
	"voltage":                    {"mV V kV", "", gauge},
	"volume":                     {"", volumeUnits, counter},
	"volume_flow_rate":           {"m³/h ft³/min L/min gal/min", "m³/s L/h L/s mL/s", gauge},
	"volume_storage":             {"", volumeUnits, gauge},
	"water":                      {"", "L m³ ft³ CCF gal", counter},
	"weight":                     {"mg g kg", "oz lb", either},
	"wind_direction":             {"", "°", angle},
	"wind_speed":                 {"", "m/s km/h mph ft/s kn", gauge},
}

// spellings turns units as manuals write them into Home Assistant's.
var spellings = map[string]string{
	"℃": "°C", "degC": "°C", "℉": "°F", "degF": "°F", "%RH": "%", "%rH": "%",
	"m3": "m³", "㎥": "m³", "m3/h": "m³/h", "㎥/h": "m³/h", "l": "L", "l/min": "L/min", "W/m2": "W/m²", "lux": "lx",
	"kw": "kW", "KW": "kW", "kwh": "kWh", "KWh": "kWh", "KWH": "kWh", "wh": "Wh", "hz": "Hz",
	"VAr": "var", "VAR": "var", "Var": "var", "kVAr": "kvar", "kVAR": "kvar", "VArh": "varh", "kVArh": "kvarh", "kVARh": "kvarh",
}

func among(words, word string) bool { return slices.Contains(strings.Fields(words), word) }

// Classes are a point's unit, device class and state class; any may be empty.
type Classes struct{ Unit, Device, State string }

// IsQuantity reports whether the point is a number, and not a choice among states.
func (p *Point) IsQuantity() bool { return p.Kind == Number && len(p.States) == 0 }

// KnownQuantity reports whether a device class is one for numbers.
func KnownQuantity(class string) bool {
	_, found := quantities[class]
	return found
}

// IsTotal reports whether a point is a running total, by its state class, given or guessed.
// One false reading of a total spoils the statistics for good, so an uncertain one must not count.
func (p *Point) IsTotal() bool {
	if p.StateClass != "" {
		return among(counter, strings.ToLower(p.StateClass))
	}
	return p.IsQuantity() && among(counter, Classify(p.Unit, strings.ToLower(p.DeviceClass), "").State)
}

// Classify passes on the classes, in lower case, that go with a unit, and guesses those that are not given.
func Classify(written, device, state string) Classes {
	c := Classes{Unit: cmp.Or(spellings[written], written)}
	if device == "" && strings.EqualFold(written, "%RH") {
		device = "humidity"
	}
	var guess string
	for name, q := range quantities {
		// The user's state class outranks a guess from the unit.
		if among(q.implied, c.Unit) && (among(q.states, state) || !among(either, state)) {
			guess = name
		}
	}
	stated := quantities[device]
	switch {
	case device == "":
		c.Device = guess
	case among(stated.implied+" "+stated.allowed, cmp.Or(c.Unit, "-")):
		c.Device = device
	}
	states := cmp.Or(quantities[cmp.Or(c.Device, guess)].states, either)
	switch {
	case among(states, state), state == angle && c.Unit == "°" && c.Device == "":
		c.State = state
	case among("varh kvarh VAh kVAh", c.Unit):
		c.State = "total_increasing"
	default:
		c.State = strings.Fields(states)[0]
	}
	return c
}
