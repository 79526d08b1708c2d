package command

import (
	"errors"
	"time"
)

// diskWait is how long a pulse or a pause waits to be recorded.
const diskWait = 2 * time.Second

var errDiskHangs = errors.New("the disk does not answer")

// disk does work in the order given, and off every bus's goroutine. The dispatcher's lock guards it.
type disk struct {
	// last is closed when all that was given is done.
	last chan struct{}
	// pulsesWaiting counts the files of pulses that are not written yet.
	pulsesWaiting int
}

func (k *disk) do(work func()) (done <-chan struct{}) {
	before := k.last
	finished := make(chan struct{})
	k.last = finished
	go func() {
		if before != nil {
			<-before
		}
		work()
		close(finished)
	}()
	return finished
}
