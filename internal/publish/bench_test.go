package publish

import (
	"testing"
	"time"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/spool"
	"gatewayd/test/harness"

	"go.uber.org/zap"
)

// BenchmarkLive sends polls of 100 points to Mosquitto, as fast as they are confirmed.
func BenchmarkLive(b *testing.B) {
	for name, tune := range map[string]func(*Options){
		"json/qos0":   func(o *Options) { o.MQTT.QoS = 0 },
		"json/qos1":   func(*Options) {},
		"device/qos1": func(o *Options) { o.MQTT.Format = config.FormatDevice },
	} {
		b.Run(name, func(b *testing.B) {
			device := numbers("m", 100)
			g := start(b, harness.Mosquitto(b).URL, tune, func(o *Options) { o.Devices = []*point.Device{device} })
			g.waitHearing()
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				g.Poll(pollOf(device, n))
				for n%20 == 0 && g.broker().Unconfirmed > 10_000 {
					time.Sleep(time.Millisecond)
				}
			}
			b.ReportMetric(float64(100*b.N)/b.Elapsed().Seconds(), "samples/s")
		})
	}
}

// BenchmarkReplay drains a backlog of a million samples into Mosquitto.
func BenchmarkReplay(b *testing.B) {
	const polls, points = 100_000, 10
	url := harness.Mosquitto(b).URL
	device := numbers("m", points)
	for b.Loop() {
		b.StopTimer()
		dir := b.TempDir()
		backlog := spool.Open(dir+"/spool", 1<<30, func(spool.Loss, uint64) {}, zap.NewNop())
		for n := range polls {
			backlog.Append(pollOf(device, n))
			if n%10_000 == 0 {
				backlog.Sync()
			}
		}
		backlog.Close()
		b.StartTimer()
		g := start(b, url, func(o *Options) {
			o.StateDir = dir
			o.SpoolMaxSize = 1 << 30
		})
		for g.spool().Samples > 0 {
			time.Sleep(10 * time.Millisecond)
		}
		g.stop()
	}
	b.ReportMetric(float64(polls*points*b.N)/b.Elapsed().Seconds(), "samples/s")
}
