package format

// Out collects what a format wants sent.
type Out struct {
	Messages []Message
	// Lost is increased by the number of samples that the format had no way to send.
	// The session counts and logs them.
	Lost int
	// Withheld is increased instead for samples that only a guess keeps back. The spool keeps all that their call was given.
	Withheld int
	// MaxSize is the largest packet that the broker takes. SplitAbove is the same, or less
	// while that limit is only roughly known. 0 is no bound.
	MaxSize, SplitAbove int
	// Guessed says that nobody has stated MaxSize: the broker has hung up on a larger message.
	Guessed bool
	// LeftOut is the messages that were over MaxSize. The session counts and names them.
	LeftOut []Oversized
}

// Oversized is a message that was left out.
type Oversized struct {
	Topic string
	Size  int
	Once  bool
}

// Add queues a message, whose payload must not be changed afterwards. It returns false if the message is too large and was left out.
func (o *Out) Add(m Message) bool {
	if o.MaxSize > 0 && m.Size() > o.MaxSize {
		o.LeftOut = append(o.LeftOut, Oversized{Topic: m.Topic, Size: m.Size(), Once: m.Once})
		return false
	}
	o.Messages = append(o.Messages, m)
	return true
}

// LeaveOut counts samples that MaxSize keeps from being sent.
func (o *Out) LeaveOut(samples int) {
	if o.Guessed {
		o.Withheld += samples
	} else {
		o.Lost += samples
	}
}

// ShouldSplit reports whether a message should be made smaller, if it can be.
func (o *Out) ShouldSplit(m Message) bool { return o.SplitAbove > 0 && m.Size() > o.SplitAbove }

// AddSplit adds the message that encode makes of some samples, or if that is too large, those of their halves.
// A single sample that does not fit is left out. After each message that is added it calls added, unless that is nil.
func AddSplit[Sample any](o *Out, samples []Sample, encode func([]Sample) Message, added func()) {
	m := encode(samples)
	switch {
	case len(samples) > 1 && o.ShouldSplit(m):
		AddSplit(o, samples[:len(samples)/2], encode, added)
		AddSplit(o, samples[len(samples)/2:], encode, added)
	case !o.Add(m):
		o.LeaveOut(len(samples))
	case added != nil:
		added()
	}
}
