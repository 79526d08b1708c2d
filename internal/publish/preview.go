package publish

import (
	"time"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/point"
	"gatewayd/internal/publish/format"
)

// Preview is what a configuration would send, made without a broker.
type Preview struct {
	// Sample is a message on `data` with made-up values. It has no Topic if nothing is read.
	Sample format.Message
	// Filters are the subscriptions for commands.
	Filters []string
	// TooLarge is the messages that cannot fit max_packet_size.
	TooLarge []format.Oversized
}

// NewPreview has the format make each message once.
func NewPreview(o Options) (preview Preview) {
	env := newEnv(o, zap.NewNop())
	f := newFormat(env)
	out := format.Out{MaxSize: o.MQTT.MaxPacketSize, SplitAbove: o.MQTT.MaxPacketSize}
	for _, subscription := range f.Open(0).Subscriptions {
		if subscription.Commands {
			preview.Filters = append(preview.Filters, subscription.Filter)
		}
	}
	var devices []*format.Device
	for _, d := range o.Devices {
		devices = append(devices, format.NewDevice(d))
	}
	site := format.NewSite(devices...)
	f.Announce(&out, site)
	for _, d := range devices {
		samples := madeUpSamples(d.Device)
		for _, sample := range samples {
			d.Latest[sample.Point.Index] = sample
		}
		f.AnnounceDevice(&out, d)
		out.Messages = out.Messages[:0]
		if len(samples) > 0 {
			f.Live(&out, d, samples)
			if preview.Sample.Topic == "" && len(out.Messages) > 0 && o.MQTT.Format != config.FormatSparkplug {
				preview.Sample = out.Messages[0]
			}
			f.Replay(&out, site, point.Poll{Device: d.Device, Samples: samples})
		}
		if o.MQTT.MaxPacketSize == 0 && preview.Sample.Topic != "" {
			break
		}
	}
	named := map[string]bool{}
	for _, m := range out.LeftOut {
		if !named[m.Topic] {
			named[m.Topic] = true
			preview.TooLarge = append(preview.TooLarge, m)
		}
	}
	return preview
}

func madeUpSamples(d *point.Device) (samples []point.Sample) {
	at := time.Date(2026, 3, 1, 8, 15, 30, 125e6, time.UTC)
	for _, p := range d.Points {
		value := point.Int(1)
		switch {
		case !p.Readable:
			continue
		case p.Kind == point.Text:
			value = point.String("text")
		case len(p.States) > 0:
			value = point.Int(p.States[0].Value)
		case p.Form == point.FormFloat:
			value = point.Float(12.5)
		}
		samples = append(samples, point.Sample{Point: p, Value: value, Time: at, Report: true})
	}
	return samples
}
