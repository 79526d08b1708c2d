package spool

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"pgregory.net/rapid"

	"gatewayd/internal/point"
)

var (
	epoch   = time.Date(2026, 3, 1, 8, 15, 30, 0, time.UTC)
	meter   = &point.Device{Name: "meter"}
	counter = &point.Point{Name: "counter", Type: "uint32", Form: point.FormInt, Unit: "kWh"}
	noise   = &point.Point{Name: "noise", Type: "uint64", Form: point.FormUint}
)

// subject is a spool with what it has reported.
type subject struct {
	*Spool
	lost map[Loss]uint64
	logs *observer.ObservedLogs
}

func open(dir string, maxSize int64) subject {
	core, logs := observer.New(zap.InfoLevel)
	lost := map[Loss]uint64{}
	return subject{Open(dir, maxSize, func(cause Loss, samples uint64) { lost[cause] += samples }, zap.New(core)), lost, logs}
}

// count appends a poll for each number, with a second sample that does not compress, and syncs now and then.
func (s subject) count(from, to int) {
	for i, poll := range numbered(from, to) {
		s.Append(poll)
		if (from+i)%2000 == 1999 {
			s.Sync()
		}
	}
	s.Sync()
}

func noiseOf(n int) uint64 { return rand.NewPCG(uint64(n), 1).Uint64() }

// drain reads and confirms everything, checks it, and returns the numbers.
func (s subject) drain(t *testing.T) (numbers []int) {
	t.Helper()
	for polls := s.Read(); len(polls) > 0; polls = s.Read() {
		for _, poll := range polls {
			n := int(poll.Samples[0].Value.Int())
			if poll.Samples[1].Value.Uint() != noiseOf(n) || !poll.Time().Equal(epoch.Add(time.Duration(n)*time.Second)) {
				t.Fatalf("poll %d came back as %+v", n, poll.Samples)
			}
			if len(numbers) > 0 && n <= numbers[len(numbers)-1] {
				t.Fatalf("%d follows %d", n, numbers[len(numbers)-1])
			}
			numbers = append(numbers, n)
		}
		s.Confirm(polls[len(polls)-1].End)
	}
	if left := s.Status().Samples; left != 0 {
		t.Fatalf("%d samples wait in a drained spool", left)
	}
	return numbers
}

func expectRun(t *testing.T, numbers []int, from, to int) {
	t.Helper()
	if len(numbers) != to-from || numbers[0] != from || numbers[len(numbers)-1] != to-1 {
		t.Fatalf("got %d numbers, %v…; want %d up to %d", len(numbers), numbers[:min(3, len(numbers))], from, to)
	}
}

func files(t testing.TB, dir string) (paths []string, size int64) {
	t.Helper()
	paths, _ = filepath.Glob(filepath.Join(dir, "*"))
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			t.Fatal(err)
		}
		size += info.Size()
	}
	return paths, size
}

func describe(device *point.Device, s point.Sample) string {
	p := s.Point
	return fmt.Sprintf("%s/%s %s %s %d %s", device.Name, p.Name, p.Kind, p.Type, p.Form, s.AppendJSON(nil))
}

// variety is a poll with every form, reason and kind.
func variety(at time.Time) point.Poll {
	mode := &point.Point{Name: "mode", Type: "int16", Form: point.FormInt, States: []point.State{{Value: -1, Name: "fault"}, {Value: 2, Name: `"läuft"`}}}
	gear := &point.Point{Name: "gear", Type: "float32", Form: point.FormFloat, States: []point.State{{Value: 3, Name: "third"}}}
	level := &point.Point{Name: "수위", Type: "float64", Form: point.FormFloat, Unit: "m³"}
	samples := []point.Sample{
		{Point: mode, Value: point.Int(2)},
		{Point: mode, Value: point.Int(-1)},
		{Point: mode, Value: point.Int(6)},
		{Point: mode, Value: point.Int(2)},
		{Point: gear, Value: point.Float(3)},
		{Point: level, Value: point.Float(237.73)},
		{Point: level, Value: point.Float(-1e300), Reason: point.OutOfRange},
		{Point: counter, Value: point.Int(math.MinInt64)},
		{Point: noise, Value: point.Uint(math.MaxUint64)},
		{Point: &point.Point{Name: "relay", Type: "bool", Kind: point.Bit, Form: point.FormInt}, Value: point.Int(1)},
		{Point: &point.Point{Name: "tag", Type: "string", Kind: point.Text, Form: point.FormText}, Value: point.String("PUMP-2 " + magic + "\x01")},
	}
	for reason := point.NoReply; reason <= point.PortDown; reason++ {
		samples = append(samples, point.Sample{Point: level, Reason: reason})
	}
	for i := range samples {
		// The clock steps back and forth.
		samples[i].Time = at.Add(time.Duration(i%3-1) * 720 * time.Hour)
	}
	return point.Poll{Device: &point.Device{Name: "보일러"}, Samples: samples}
}

// A model says what must come out, whatever the order of appending, syncing, reading, confirming and restarting.
func TestAgainstAModel(t *testing.T) {
	t.Parallel()
	if checks := flag.Lookup("rapid.checks"); checks.Value.String() == checks.DefValue {
		_ = checks.Value.Set("20") // each one syncs many times
	}
	rapid.Check(t, func(r *rapid.T) {
		dir := t.TempDir()
		s := open(dir, 64<<20)
		defer func() { s.Close() }()
		var waiting []string // unconfirmed, oldest first
		var read int         // how many of them have been handed out
		var end uint64
		made := 0
		r.Repeat(map[string]func(*rapid.T){
			"append": func(r *rapid.T) {
				for range rapid.SampledFrom([]int{1, 1, 2, 150}).Draw(r, "polls") {
					made++
					poll := variety(epoch.Add(time.Duration(made) * time.Millisecond))
					s.Append(poll)
					for _, sample := range poll.Samples {
						waiting = append(waiting, describe(poll.Device, sample))
					}
				}
			},
			"sync": func(*rapid.T) { s.Sync() },
			"read": func(r *rapid.T) {
				polls := s.Read()
				if len(polls) == 0 && read < len(waiting) {
					r.Fatalf("nothing to read, with %d left", len(waiting)-read)
				}
				for _, poll := range polls {
					for _, sample := range poll.Samples {
						if got := describe(poll.Device, sample); read == len(waiting) || got != waiting[read] {
							r.Fatalf("sample %d of %d is %s", read, len(waiting), got)
						}
						read++
					}
					end = poll.End
				}
			},
			"confirm": func(r *rapid.T) {
				if left := rapid.IntRange(0, read).Draw(r, "left"); read > 0 {
					s.Confirm(end - uint64(left))
					waiting = waiting[read-left:]
					read = left
				}
			},
			"restart": func(*rapid.T) {
				s.Close()
				s = open(dir, 64<<20)
				read = 0
			},
			"": func(r *rapid.T) {
				if got := s.Status(); got.Samples != uint64(len(waiting)) || got.Faults > 0 || len(s.lost) > 0 {
					r.Fatalf("%+v and lost %v; want %d samples", got, s.lost, len(waiting))
				}
			},
		})
	})
}

func TestWhatIsSyncedOutlastsACrash(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	copied := t.TempDir()
	s := open(dir, 1<<20)
	defer s.Close()
	for n := 0; n < 3000; n += 100 {
		s.count(n, n+100)
	}
	if err := os.CopyFS(copied, os.DirFS(dir)); err != nil {
		t.Fatal(err)
	}
	after := open(copied, 1<<20)
	defer after.Close()
	expectRun(t, after.drain(t), 0, 3000)
	if paths, _ := files(t, copied); len(paths) > 0 {
		t.Errorf("a drained spool keeps %v", paths)
	}
}

func TestAnIdleSpoolWritesNothing(t *testing.T) {
	dir := t.TempDir()
	s := open(dir, 1<<20)
	s.Append(variety(epoch))
	polls := s.Read()
	s.Confirm(polls[0].End)
	s.Sync()
	s.Close()
	if paths, _ := files(t, dir); len(paths) > 0 {
		t.Errorf("it wrote %v", paths)
	}
}

func TestTheOldestGoAtTheCap(t *testing.T) {
	t.Parallel()
	for _, maxSize := range []int64{32 << 10, 64 << 10, 512 << 10} {
		dir := t.TempDir()
		s := open(dir, maxSize)
		total := int(maxSize/8000+1) * 1000
		for n := 0; n < total; n += 500 {
			s.count(n, n+500)
			if _, size := files(t, dir); size > maxSize || size != s.Status().Bytes {
				t.Fatalf("%d bytes on disk, %d reported, under a cap of %d", size, s.Status().Bytes, maxSize)
			}
		}
		numbers := s.drain(t)
		expectRun(t, numbers, int(s.lost[Full]/2), total)
		if s.lost[Full] == 0 || int64(len(numbers)) < maxSize/200 {
			t.Errorf("a cap of %d kept %d polls", maxSize, len(numbers))
		}
		s.Close()
	}
}

func TestTurningItOffKeepsTheBacklog(t *testing.T) {
	s := open(t.TempDir(), 1<<20)
	defer s.Close()
	s.count(0, 10)
	s.SetMaxSize(0)
	s.count(10, 15)
	expectRun(t, s.drain(t), 0, 10)
	if s.lost[Off] != 10 {
		t.Errorf("lost %v", s.lost)
	}
}

func TestASampleTakesUnder40Bytes(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	many := make([]*point.Point, 20_000)
	for i := range many {
		many[i] = &point.Point{Name: fmt.Sprintf("feeder_%d_phase_%c_active_power", i/3, 'a'+i%3), Type: "float64", Unit: "kW"}
	}
	for name, load := range map[string]struct {
		points            []*point.Point
		samples, eachSync int
	}{
		"one point, read once for each sync": {many[:1], 800, 1},
		"no point twice in a block":          {many, 20_000, 5000},
	} {
		dir := t.TempDir()
		s := open(dir, 256<<20)
		for n := range load.samples {
			sample := point.Sample{Point: load.points[n%len(load.points)], Value: point.Float(random.Float64()), Time: epoch.Add(time.Duration(n) * time.Second)}
			s.Append(point.Poll{Device: meter, Samples: []point.Sample{sample}})
			if (n+1)%load.eachSync == 0 {
				s.Sync()
			}
		}
		s.Close()
		_, size := files(t, dir)
		each := float64(size-commitPages*usualPage) / float64(load.samples)
		t.Logf("%s: %.1f bytes", name, each)
		if each > 40 {
			t.Errorf("%s: %.1f bytes a sample", name, each)
		}
	}
}

// The fixture was written by the first version. It must never be written again.
func TestOpensVersion1(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	want, err := os.ReadFile("testdata/v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	s := open(dir, 1<<20)
	defer s.Close()
	var got []string
	for polls := s.Read(); len(polls) > 0; polls = s.Read() {
		for _, poll := range polls {
			for _, sample := range poll.Samples {
				got = append(got, describe(poll.Device, sample)+"\n")
			}
		}
	}
	if !slices.Equal(got, slices.Collect(strings.Lines(string(want)))) || s.Status().Faults > 0 {
		t.Errorf("with %d faults, it holds:\n%s", s.Status().Faults, got)
	}
}

func FuzzDecode(f *testing.F) {
	e := newEncoder()
	e.add(variety(epoch))
	f.Add(e.content)
	f.Fuzz(func(_ *testing.T, content []byte) {
		findBlocks(content)
		if polls, err := decode(content, version); err == nil {
			for _, poll := range polls {
				describe(poll.Device, poll.Samples[0])
			}
		}
	})
}
