package web

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"gatewayd/internal/point"
	"gatewayd/internal/site"
	"gatewayd/internal/values"
)

const maxSearchWords = 8

// query is what the user has asked to see. The page keeps the same keys in its URL.
type query struct {
	view string
	// phrase is the folded search, and words must all be found.
	phrase   string
	words    []string
	device   string
	problems bool
	page     int
	// point is the device/point that is charted, over span.
	point string
	span  time.Duration
}

func parseQuery(r *http.Request) query {
	form := r.URL.Query()
	q := query{
		view:     form.Get("view"),
		device:   form.Get("device"),
		problems: form.Has("problems"),
		point:    form.Get("point"),
		span:     values.TrendSpan,
	}
	q.words = strings.Fields(fold(form.Get("q")))
	q.phrase = strings.Join(q.words, " ")
	q.words = q.words[:min(len(q.words), maxSearchWords)]
	page, _ := strconv.Atoi(form.Get("page")) // anything else is the first
	q.page = max(page, 0)
	minutes, _ := strconv.ParseUint(form.Get("minutes"), 10, 8) // anything else is the whole trend
	if minutes > 0 {
		q.span = min(q.span, time.Duration(minutes)*time.Minute)
	}
	return q
}

// fold makes texts equal that differ only in letter case, or in how Unicode spells them.
func fold(text string) string { return strings.ToLower(norm.NFKC.String(text)) }

// rank says how well something matches a search.
type rank uint8

const (
	exactMatch rank = iota
	phraseMatch
	wordsMatch
	noMatch
)

// rank takes folded texts.
func (q query) rank(texts ...string) rank {
	has := func(part string) bool {
		return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, part) })
	}
	switch {
	case slices.ContainsFunc(q.words, func(word string) bool { return !has(word) }):
		return noMatch
	case slices.Contains(texts, q.phrase):
		return exactMatch
	case has(q.phrase):
		return phraseMatch
	default:
		return wordsMatch
	}
}

// rankPoints returns the rank of each point of the devices, in their order.
func (q query) rankPoints(devices []*point.Device, table *values.Table, control bool) (ranks []rank) {
	var texts []string
	for _, device := range devices {
		latest := table.Of(device)
		name := fold(device.Name)
		label := fold(device.Label)
		bus := fold(device.Bus)
		for _, p := range device.Points {
			r := wordsMatch
			switch {
			case !p.Readable && (!control || !p.Writable),
				q.device != "" && q.device != device.Name,
				q.problems && !hasProblem(p, latest.Latest(p.Index)):
				r = noMatch
			case q.phrase != "":
				own := fold(p.Name)
				texts = append(texts[:0], own, name+"/"+own, fold(p.Label), fold(p.Unit), name, label, bus)
				for _, tag := range p.Tags {
					texts = append(texts, fold(tag))
				}
				r = q.rank(texts...)
			}
			ranks = append(ranks, r)
		}
	}
	return ranks
}

// hasProblem takes a pause for no fault, unless it hides an alarm.
func hasProblem(p *point.Point, s point.Sample) bool {
	faulty := s.Reason != point.None && (s.Reason != point.Paused || p.Alarm)
	return faulty || inAlarm(p, s)
}

// findPoint returns nils unless the site has a device/point.
func findPoint(s *site.Site, target string) (*point.Device, *point.Point) {
	deviceName, pointName, _ := strings.Cut(target, "/")
	for _, device := range s.Devices {
		if device.Name != deviceName {
			continue
		}
		for _, p := range device.Points {
			if p.Name == pointName {
				return device, p
			}
		}
	}
	return nil, nil
}
