package web

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"gatewayd/internal/status"
	"gatewayd/internal/status/advice"
	"gatewayd/internal/values"
)

// One view holds no more than this, however large the site is.
const (
	pageSize    = 100
	maxDevices  = 40
	maxFindings = 100 // of each level
)

// view is what the page shows at one moment. It is private to the page, and may change with it.
type view struct {
	// Now is the gateway's clock, which the browser's need not match.
	Now time.Time `json:"now"`
	// Gateway keeps only the devices that are shown, and their buses.
	Gateway  status.Gateway   `json:"gateway"`
	Findings []advice.Finding `json:"findings"`
	Totals   totals           `json:"totals"`
	// The rest are there when the query asks for them.
	Values *valuePage `json:"values,omitempty"`
	Chart  *chart     `json:"chart,omitempty"`
}

type totals struct {
	Devices int `json:"devices"`
	// States counts the devices by their state.
	States         map[string]int `json:"states"`
	HiddenFindings int            `json:"hidden_findings"`
	HiddenDevices  int            `json:"hidden_devices"`
	Points         int            `json:"points"`
	BadPoints      int            `json:"bad_points"`
}

// paging places one page in a list.
type paging struct {
	Matches  int `json:"matches"`
	Page     int `json:"page"`
	PageSize int `json:"page_size"`
}

// pageOf gives the last page in place of one past it.
func pageOf(matches, wanted int) paging {
	return paging{Matches: matches, Page: min(wanted, max(matches-1, 0)/pageSize), PageSize: pageSize}
}

func (p paging) bounds() (from, to int) {
	return p.Page * pageSize, min((p.Page+1)*pageSize, p.Matches)
}

// inTurn serves answers that are made one at a time, so that browsers take at most one core from the buses.
func inTurn[T any](answer func(query) T) http.HandlerFunc {
	turn := make(chan struct{}, 1)
	build := func(q query) T {
		defer func() { <-turn }()
		return answer(q)
	}
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case turn <- struct{}{}:
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(build(parseQuery(r))) // it fails only when the client has gone
		case <-r.Context().Done():
		}
	}
}

func makeView(backend Backend, table *values.Table, q query) view {
	v := view{Gateway: backend.Status(), Now: time.Now()}
	inForce := backend.Site()
	v.Findings, v.Totals.HiddenFindings = advice.AtMost(maxFindings, advice.Findings(v.Gateway, backend.Healthy(), v.Now))
	v.countDevices()
	v.trimDevices(q)
	for _, device := range inForce.Devices {
		for _, p := range device.Points {
			if p.Readable {
				v.Totals.Points++
			}
		}
	}
	if q.view == "" {
		v.Values = new(makeValuePage(inForce, table, q))
	}
	v.Chart = makeChart(inForce, table, q)
	return v
}

func (v *view) countDevices() {
	v.Totals.States = map[string]int{}
	for _, b := range v.Gateway.Buses {
		for _, d := range b.Devices {
			v.Totals.Devices++
			v.Totals.BadPoints += d.BadPoints
			v.Totals.States[d.State]++
		}
	}
}

// trimDevices keeps maxDevices of them, in their order: first those asked for,
// then those in trouble, then the same number from each bus, so that every bus is seen.
func (v *view) trimDevices(q query) {
	if v.Totals.Devices <= maxDevices {
		return
	}
	type candidate struct {
		name        string
		rank, place int
	}
	var candidates []candidate
	for _, b := range v.Gateway.Buses {
		for place, d := range b.Devices {
			wanted := q.phrase != "" && q.rank(fold(b.Name), fold(d.Name), fold(d.Label)) != noMatch
			rank := slices.Index([]bool{d.Name == q.device, wanted, d.State != status.Online, d.BadPoints > 0, true}, true)
			candidates = append(candidates, candidate{name: d.Name, rank: rank, place: place})
		}
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Or(a.rank-b.rank, a.place-b.place) })
	shown := map[string]bool{}
	for _, c := range candidates[:maxDevices] {
		shown[c.name] = true
	}

	var buses []status.Bus
	for _, b := range v.Gateway.Buses {
		b.Devices = slices.DeleteFunc(slices.Clone(b.Devices), func(d status.Device) bool { return !shown[d.Name] })
		if len(b.Devices) > 0 {
			buses = append(buses, b)
		}
	}
	v.Gateway.Buses = buses
	v.Totals.HiddenDevices = v.Totals.Devices - maxDevices
}
