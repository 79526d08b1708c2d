package mqtt

import "sync"

// ack is an Ack that makes its channel only for one who has to wait: most are done before anyone looks.
type ack struct {
	mu   sync.Mutex
	done chan struct{}
	err  error
}

var alreadyDone = func() chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}()

func (a *ack) Done() <-chan struct{} {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.done == nil {
		a.done = make(chan struct{})
	}
	return a.done
}

func (a *ack) Error() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.err
}

// finish may be called once.
func (a *ack) finish(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.done != nil {
		close(a.done)
	}
	a.done = alreadyDone
	a.err = err
}
