package web

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"time"

	"gatewayd/internal/status"
	"gatewayd/internal/status/advice"
)

const (
	maxFrameStreams = 4
	// A stream sends a batch at each batchInterval, even an empty one, so that the page can tell that it is alive.
	batchInterval = 250 * time.Millisecond
	maxBatch      = 50
)

// batch is one line of a stream of frames.
type batch struct {
	// Missed counts the exchanges before these that came too fast to be shown.
	Missed    uint64     `json:"missed"`
	Exchanges []exchange `json:"exchanges"`
}

type exchange struct {
	Time    time.Time `json:"ts"`
	Summary string    `json:"summary"`
	Sent    string    `json:"sent"`
	Heard   string    `json:"heard"`
	Failed  bool      `json:"failed"`
}

// framesHandler streams what `gatewayd trace` shows. A reload ends the stream, since it may have changed the login.
func framesHandler(backend Backend) http.HandlerFunc {
	streams := make(chan struct{}, maxFrameStreams)
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case streams <- struct{}{}:
			defer func() { <-streams }()
		default:
			http.Error(w, "Too many browsers are showing frames. Close one.", http.StatusTooManyRequests)
			return
		}
		q := parseQuery(r)
		began := backend.Site()
		ctx, stop := context.WithCancel(r.Context())
		defer stop()
		traced := backend.Trace(ctx)
		tick := time.Tick(batchInterval)
		w.Header().Set("Content-Type", "application/x-ndjson")
		w.Header().Set("X-Accel-Buffering", "no") // or nginx holds the lines back
		var waiting []status.Exchange
		var missed uint64
		for backend.Site() == began {
			select {
			case e, open := <-traced:
				if !open {
					return
				}
				missed += e.Missed
				otherDevice := q.device != "" && e.Device != q.device
				if otherDevice || q.problems && e.Error == "" {
					continue
				}
				waiting = append(waiting, e)
				if len(waiting) > maxBatch {
					waiting = slices.Delete(waiting, 0, 1)
					missed++
				}
			case <-tick:
				if sendBatch(w, waiting, missed) != nil {
					return
				}
				waiting = waiting[:0]
				missed = 0
			}
		}
	}
}

func sendBatch(w http.ResponseWriter, exchanges []status.Exchange, missed uint64) error {
	b := batch{Missed: missed, Exchanges: make([]exchange, len(exchanges))}
	for i, e := range exchanges {
		b.Exchanges[i] = exchange{
			Time:    e.Time,
			Summary: advice.ExchangeInBrief(e),
			Sent:    advice.FrameText(e.Sent),
			Heard:   advice.FrameText(e.Heard),
			Failed:  e.Error != "",
		}
	}
	response := http.NewResponseController(w)
	_ = response.SetWriteDeadline(time.Now().Add(writeTimeout)) // if it fails, so does the write
	if err := json.NewEncoder(w).Encode(b); err != nil {
		return err
	}
	return response.Flush()
}
