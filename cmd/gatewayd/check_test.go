package main

import (
	"slices"
	"testing"

	"gatewayd/internal/site"
)

func TestCheckListsComputedDevices(t *testing.T) {
	loaded, err := site.Parse("site.yaml", []byte(`buses: [{name: b, port: /dev/ttyS0, devices: [
  {name: m, driver: modbus, slave: 1, points: [{name: v, register: 40001}]},
  {name: plant, driver: computed, points: [{name: twice, expr: 2 * m.v}, {name: half, expr: m.v / 2}]}]}]`))
	if err != nil {
		t.Fatal(err)
	}
	if got := checkBus(loaded.Buses[0]).Computed; !slices.Equal(got, []checkedComputed{{"plant", 2}}) {
		t.Errorf("got %v", got)
	}
}
