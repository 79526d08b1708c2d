package drivers

import (
	"slices"
	"time"

	"gatewayd/internal/bus"
	"gatewayd/internal/config"
	"gatewayd/internal/point"
)

// inputModule is the layout of a Cdaq analog input module. Its addresses are no
// array: an address with a count is an operation, and only the listed ones may be sent.
type inputModule struct {
	channels int
	// modeBlock is a maker's word for each channel, then the mode.
	modeBlock int
	// Channel n is at firstChannel + n×stride: one word in HEX mode, stride words in BCD mode.
	firstChannel, stride int
	fullScale            uint16
	// allChannels reads them at once, from firmware 2.0 on; 0 if the model cannot.
	allChannels int
	// digital is the address of the D models' inputs.
	digital int
	// volts is the full scale, and places the number of its decimals in BCD mode.
	volts, places int
}

var (
	cdaq1812 = inputModule{
		channels:     8,
		modeBlock:    0x160,
		firstChannel: 0x170,
		stride:       3,
		fullScale:    0x0FFF,
		allChannels:  0x188,
		volts:        5,
		places:       3,
	}
	cdaq1418 = inputModule{
		channels:     4,
		modeBlock:    0x220,
		firstChannel: 0x230,
		stride:       4,
		fullScale:    0xFFFF,
		volts:        10,
		places:       5,
	}
	cdaq1418D = inputModule{
		channels:     4,
		modeBlock:    0x220,
		firstChannel: 0x230,
		stride:       4,
		fullScale:    0xFFFF,
		volts:        10,
		places:       5,
		digital:      0x22F,
	}
)

func (m inputModule) points() []*config.Point {
	points := voltChannels("ai", m.channels, uint16(m.firstChannel), uint16(m.stride), point.Int(int64(m.volts)), int64(m.fullScale))
	if m.digital != 0 {
		points = append(points, bitChannels("di", 1, 4, bus.Input, uint16(m.digital), false)...)
	}
	return points
}

type inputMode uint8

const (
	hexMode inputMode = iota
	bcdMode
	unknownMode
)

const (
	bcdPlus = 0x2B
	// batchTrials is how often the read of all channels is tried before the firmware is taken for old.
	batchTrials = 3
	// wellAboveZero is a HEX reading that old firmware's zeros cannot agree with.
	wellAboveZero = 100
)

type cdaqInput struct {
	inputModule
	device *Device
	// analog holds each channel's points.
	analog   [][]*Point
	digitals []*Point
	modeRead *Read

	mode inputMode
	// batch means that the read of all channels has proved itself.
	batch      bool
	trialsLeft int
	// doubtful holds samples that stand only if the mode is still what it was.
	doubtful map[*Point]point.Sample
}

func (m inputModule) handler(device *Device) Handler {
	c := &cdaqInput{inputModule: m, device: device, analog: make([][]*Point, m.channels)}
	readable := device.Readable()
	for _, p := range readable {
		if int(p.Address) == m.digital {
			c.digitals = append(c.digitals, p)
		} else {
			c.analog[c.channelOf(p)] = append(c.analog[c.channelOf(p)], p)
		}
	}
	if len(readable) > 0 {
		c.modeRead = &Read{
			Request:  device.request(bus.ReadInput, m.modeBlock, m.channels+1),
			Interval: byInterval(readable)[0][0].Interval, Points: readable, Decode: c.decodeMode,
		}
	}
	c.Reset()
	return c
}

func (c *cdaqInput) channelOf(p *Point) int { return (int(p.Address) - c.firstChannel) / c.stride }

func (c *cdaqInput) Reset() {
	c.mode = unknownMode
	c.batch = false
	c.trialsLeft = batchTrials
	c.doubtful = map[*Point]point.Sample{}
}

func (c *cdaqInput) assumeFactorySettings() {
	c.mode = hexMode
	c.batch = c.allChannels != 0
}

func (c *cdaqInput) Recheck() *Read  { return c.modeRead }
func (c *cdaqInput) Marker() *Read   { return c.modeRead }
func (c *cdaqInput) Probe(int) *Read { return c.modeRead }

func (c *cdaqInput) decodeMode(values []uint16, at time.Time) Outcome {
	mode := inputMode(min(values[c.channels], uint16(unknownMode)))
	outcome := Outcome{Replan: len(c.doubtful) > 0}
	if mode == c.mode {
		for _, p := range c.modeRead.Points {
			if sample, waits := c.doubtful[p]; waits {
				outcome.Samples = append(outcome.Samples, sample)
			}
		}
		slices.SortStableFunc(outcome.Samples, func(a, b point.Sample) int { return a.Time.Compare(b.Time) })
		clear(c.doubtful)
	} else {
		c.Reset()
		c.mode = mode
		outcome.Replan = true
	}
	if mode == unknownMode {
		outcome.Samples = invalid(c.modeRead.Points, at)
	}
	return outcome
}

func invalid(points []*Point, at time.Time) []point.Sample {
	samples := make([]point.Sample, len(points))
	for i, p := range points {
		samples[i] = point.Sample{Point: p.Info, Reason: point.Invalid, Time: at}
	}
	return samples
}

func (c *cdaqInput) Reads() []*Read {
	if c.mode == unknownMode && c.modeRead != nil {
		return []*Read{c.modeRead}
	}
	var reads []*Read
	for _, points := range byInterval(slices.Concat(c.analog...)) {
		if c.batch && c.channelOf(points[0]) != c.channelOf(points[len(points)-1]) {
			reads = append(reads, c.batchRead(points))
			continue
		}
		for len(points) > 0 {
			n := 1
			for n < len(points) && points[n].Address == points[0].Address {
				n++
			}
			reads = append(reads, c.channelRead(points[:n]))
			points = points[n:]
		}
	}
	for _, points := range byInterval(c.digitals) {
		reads = append(reads, arrayRead(c.device.request(bus.ReadInput, c.digital, 1), c.digital, points))
	}
	if len(c.doubtful) > 0 {
		// As part of the plan it is tried until it is answered, and the points that wait for it can go bad.
		modeRead := *c.modeRead
		modeRead.Points = slices.DeleteFunc(slices.Clone(modeRead.Points), func(p *Point) bool {
			_, waits := c.doubtful[p]
			return !waits
		})
		reads = append(reads, &modeRead)
	}
	return reads
}

// channelRead reads one channel, for its points of one interval.
func (c *cdaqInput) channelRead(points []*Point) *Read {
	count := 1
	decode := c.hexSamples
	if c.mode == bcdMode {
		count = c.stride
		decode = c.bcdSamples
	}
	return &Read{
		Request:  c.device.request(bus.ReadInput, int(points[0].Address), count),
		Interval: points[0].Interval,
		Points:   points,
		Decode: func(values []uint16, at time.Time) Outcome {
			samples, doubt := decode(points, values, at)
			outcome := c.confirm(points, samples, doubt)
			if !doubt && c.mode == hexMode {
				outcome.Ask = c.batchTrial(c.channelOf(points[0]), values[0])
			}
			return outcome
		},
	}
}

// confirm passes samples on, unless their words could come of a change of mode. Then the mode is read first.
func (c *cdaqInput) confirm(points []*Point, samples []point.Sample, doubt bool) Outcome {
	before := len(c.doubtful)
	for i, p := range points {
		if doubt {
			c.doubtful[p] = samples[i]
		} else {
			delete(c.doubtful, p)
		}
	}
	if doubt {
		return Outcome{Ask: c.modeRead, Replan: len(c.doubtful) != before}
	}
	return Outcome{Samples: samples, Replan: len(c.doubtful) != before}
}

// startsLikeBCD reports whether a word is a plus sign and a tens digit that a module can give.
func startsLikeBCD(word uint16) bool { return word&^1 == bcdPlus<<8 }

func (c *cdaqInput) hexSamples(points []*Point, words []uint16, at time.Time) (samples []point.Sample, doubt bool) {
	if words[0] > c.fullScale {
		return invalid(points, at), true
	}
	for _, p := range points {
		samples = append(samples, image{first: int(p.Address), values: words}.sample(p, at))
	}
	return samples, startsLikeBCD(words[0])
}

func (c *cdaqInput) bcdSamples(points []*Point, words []uint16, at time.Time) (samples []point.Sample, doubt bool) {
	counts := int64(words[0] & 0xFF)
	valid := startsLikeBCD(words[0])
	for _, word := range words[1:] {
		valid = valid && word>>8 <= 9 && word&0xFF <= 9
		counts = counts*100 + int64(word>>8)*10 + int64(word&0xFF)
	}
	if !valid {
		return invalid(points, at), true
	}
	for _, p := range points {
		value, reason := p.Codec.DecodeFixed(counts, c.places)
		samples = append(samples, point.Sample{Point: p.Info, Value: value, Reason: reason, Time: at})
	}
	// A HEX reading that is padded with zeros would look the same.
	return samples, words[0] <= c.fullScale && slices.Max(words[1:]) == 0
}

// batchRequest covers the channels of every interval, and so the one by which it proved itself.
// A shorter read could give all zeros after each proof.
func (c *cdaqInput) batchRequest() bus.Request {
	count := len(c.analog)
	for c.analog[count-1] == nil {
		count--
	}
	return c.device.request(bus.ReadInput, c.allChannels, count)
}

func (c *cdaqInput) batchRead(points []*Point) *Read {
	distrust := func() bool {
		c.batch = false
		return true
	}
	return &Read{
		Request:  c.batchRequest(),
		Interval: points[0].Interval, Points: points, Refused: distrust,
		Decode: func(values []uint16, at time.Time) Outcome {
			if slices.Max(values) == 0 {
				// Old firmware and BCD mode may answer so too: ask for the mode, then for each channel.
				c.Reset()
				return Outcome{Replan: true}
			}
			var samples []point.Sample
			doubt := false
			for _, p := range points {
				one, odd := c.hexSamples([]*Point{p}, values[c.channelOf(p):][:1], at)
				samples = append(samples, one...)
				doubt = doubt || odd
			}
			return c.confirm(points, samples, doubt)
		},
	}
}

// batchTrial returns a read of all channels that is trusted from then on if it agrees with this single reading.
func (c *cdaqInput) batchTrial(channel int, single uint16) *Read {
	request := c.batchRequest()
	severalChannels := slices.ContainsFunc(c.analog[:request.Count-1], func(points []*Point) bool { return points != nil })
	mayTry := c.allChannels != 0 && !c.batch && c.trialsLeft != 0
	if !mayTry || single < wellAboveZero || !severalChannels {
		return nil
	}
	c.trialsLeft--
	return &Read{
		Request: request,
		Decode: func(values []uint16, _ time.Time) Outcome {
			// The signal may have moved between the two reads.
			agrees := max(values[channel], single)-min(values[channel], single) <= single/4
			if c.batch || c.mode != hexMode || !agrees {
				return Outcome{}
			}
			c.batch = true
			c.trialsLeft = batchTrials
			return Outcome{Replan: true}
		},
	}
}

// Write is never called: an input module has no writable point.
func (*cdaqInput) Write([]Setting) *Write { return nil }

func (c *cdaqInput) Offers(r bus.Request) bool {
	address := int(r.Address)
	count := int(r.Count)
	channel := address - c.firstChannel
	switch {
	case r.Function != bus.ReadInput:
		return offersSettings(r, cdaqSeriesSettings)
	case address == c.modeBlock:
		return count == c.channels+1
	case address == c.digital && c.digital != 0:
		return count == 1
	case address == c.allChannels && c.allChannels != 0:
		return count <= c.channels
	default:
		beginsChannel := channel >= 0 && channel%c.stride == 0 && channel/c.stride < c.channels
		return beginsChannel && (count == 1 || count == c.stride)
	}
}
