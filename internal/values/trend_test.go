package values

import (
	"fmt"
	"reflect"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"gatewayd/internal/point"
)

// trendSite is a table with one device, of which the tests feed the first point.
type trendSite struct {
	*Table
	info *point.Device
}

func newTrendSite(points int, keep bool) trendSite {
	table := NewTable(func(point.Poll) {})
	d := newDevice(points)
	d.Info.Points = nil
	for _, p := range d.Points {
		p.Info.Readable = true
		d.Info.Points = append(d.Info.Points, p.Info)
	}
	table.Switch(siteOf(d), keep)
	return trendSite{table, d.Info}
}

// hold gives one sample, and lets time pass. A null value is a bad sample.
func (s trendSite) hold(value point.Value, span time.Duration) {
	d := s.Of(s.info)
	d.Update(samples(d, time.Now(), value))
	time.Sleep(span)
}

func (s trendSite) history() History { return s.Of(s.info).History(0, TrendSpan) }

func TestATrendKeepsPeaksAndGapsAtEverySlotWidth(t *testing.T) {
	for _, points := range []int{1, 400, 800, 2400, 5000} {
		synctest.Test(t, func(t *testing.T) {
			s := newTrendSite(points, true)
			s.hold(point.Int(5), 300*time.Millisecond)
			s.hold(point.Int(90), 400*time.Millisecond)
			s.hold(point.Int(4), 99300*time.Millisecond)
			s.hold(point.Value{}, 40*time.Second)
			s.hold(point.Int(6), 100*time.Second)
			s.hold(point.Value{}, 2*time.Second)
			s.hold(point.Int(7), 100*time.Second)
			s.hold(point.Value{}, 8*time.Second)
			const second = time.Second
			want := History{
				Readings: []Readings{
					{Period{-350 * second, -349300 * time.Millisecond}, 4, 90},
					{Period{-210 * second, -210 * second}, 6, 6},
					{Period{-108 * second, -108 * second}, 7, 7},
				},
				Gaps: []Period{{-250 * second, -210 * second}, {-110 * second, -108 * second}, {-8 * second, 0}},
			}
			if got := s.history(); !reflect.DeepEqual(got, want) {
				t.Errorf("%d points: got %v, want %v", points, got, want)
			}
		})
	}
}

func TestATrendHoldsTheLastHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTrendSite(1, true)
		for i := range 3 * 3600 {
			s.hold(point.Int(int64(i)), time.Second)
		}
		got := s.history().Readings
		if len(got) != 1800 || got[0].Low != 2*3600 || got[1799].High != 3*3600-1 {
			t.Errorf("%d slots, from %v to %v", len(got), got[0], got[len(got)-1])
		}
		s.hold(point.Value{}, 1000*time.Hour)
		s.hold(point.Int(1), 0)
		want := History{[]Readings{{Period{}, 1, 1}}, []Period{{-TrendSpan, 0}}}
		if got := s.history(); !reflect.DeepEqual(got, want) {
			t.Errorf("after a long outage: %v", got)
		}
	})
}

func TestAChartedPointGetsTheFinestSlots(t *testing.T) {
	for points, want := range map[int]struct {
		readings int
		gap      Period
	}{2000: {6, Period{-80 * time.Second, -10 * time.Second}}, 6000: {5, Period{-20 * time.Second, -10 * time.Second}}} {
		synctest.Test(t, func(t *testing.T) {
			s := newTrendSite(points, true)
			s.hold(point.Int(1), time.Minute)
			s.hold(point.Value{}, time.Minute)
			s.Chart(s.info, s.info.Points[0])
			time.Sleep(10 * time.Second)
			for i := range 5 {
				s.Chart(s.info, s.info.Points[0])
				s.hold(point.Int(int64(i)), finestSlot)
			}
			got := s.history()
			if len(got.Readings) != want.readings || !reflect.DeepEqual(got.Gaps, []Period{want.gap}) {
				t.Errorf("%d points: %v", points, got)
			}
		})
	}
}

func TestTrendsAreBounded(t *testing.T) {
	slotBytes := func(s trendSite) (size int) {
		for _, p := range s.info.Points {
			s.Chart(s.info, p)
		}
		all := s.Of(s.info).trends
		for _, trends := range []map[int]*trend{all.always, all.finest} {
			for _, t := range trends {
				size += len(t.slots)*int(unsafe.Sizeof(slot{})) + int(unsafe.Sizeof(*t))
			}
		}
		return size
	}
	for _, points := range []int{150, 400, 800, 2400, 5000, 5001} {
		if size := slotBytes(newTrendSite(points, true)); size == 0 || size > 9<<20 {
			t.Errorf("%d points take %d bytes", points, size)
		}
	}
	if size := slotBytes(newTrendSite(100, false)); size > 0 {
		t.Errorf("without a page, trends take %d bytes", size)
	}
	s := newTrendSite(400, true)
	slotBytes(s)
	s.Switch(siteOf(s.Of(s.info).config), false)
	if size := slotBytes(s); size > 0 {
		t.Errorf("after the page was turned off, trends take %d bytes", size)
	}
}

// BenchmarkTrendMemory gives, as B/op, what the trends take on the largest site of each slot width.
func BenchmarkTrendMemory(b *testing.B) {
	for _, points := range []int{150, 400, 800, 2400, 5000, 100000} {
		b.Run(fmt.Sprint(points), func(b *testing.B) {
			s := newTrendSite(points, false)
			b.ReportAllocs()
			for b.Loop() {
				s.keepTrends(*s.devices.Load(), true)
				for _, p := range s.info.Points[:maxCharted] {
					s.Chart(s.info, p)
				}
				s.keepTrends(*s.devices.Load(), false)
			}
		})
	}
}
