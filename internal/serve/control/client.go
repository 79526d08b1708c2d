package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"gatewayd/internal/bus"
	commandlog "gatewayd/internal/command/log"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/status"
)

// Client talks to the daemon whose state folder is StateDir. Each call is a
// connection of its own, and none is ever repeated.
type Client struct{ StateDir string }

// Report is the daemon's state.
type Report struct {
	status.Gateway
	// Stuck is nil while every bus loop is alive.
	Stuck error
}

// Status returns the daemon's state, or ErrNoDaemon.
func (c Client) Status(ctx context.Context) (Report, error) {
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	got, err := call[snapshot](ctx, c, request{Status: true})
	report := Report{Gateway: got.Gateway}
	if got.Stuck != nil {
		report.Stuck = got.Stuck
	}
	return report, err
}

// Read returns a fresh sample of each readable point of a device.
func (c Client) Read(ctx context.Context, device string) (point.Poll, error) {
	packed, err := call[reading](ctx, c, request{Read: &device})
	if err != nil {
		return point.Poll{}, err
	}
	return packed.unpack()
}

// Command gives a command once. If the answer is lost, the result is point.Unknown.
func (c Client) Command(ctx context.Context, command point.Command) point.Result {
	result, err := call[point.Result](ctx, c, request{Command: &command})
	switch {
	case err == nil:
		return result
	case bus.NotSent(err):
		return command.Answer(point.Rejected, err)
	default:
		return command.Answer(point.Unknown, err)
	}
}

// CommandLog returns the entries of the command log, with those that are not on the disk yet.
func (c Client) CommandLog(ctx context.Context, filter commandlog.Filter) ([]commandlog.Entry, error) {
	return call[[]commandlog.Entry](ctx, c, request{Commands: &filter})
}

// Pause has nothing sent to a device: for so long, or with 0 until Resume. It returns what the user must know.
func (c Client) Pause(ctx context.Context, device string, duration time.Duration) (warnings []string, err error) {
	return call[[]string](ctx, c, request{Pause: &pause{Device: device, For: duration}})
}

// Resume ends a pause.
func (c Client) Resume(ctx context.Context, device string) (warnings []string, err error) {
	return call[[]string](ctx, c, request{Resume: &device})
}

// Reload has the daemon reload, and waits until that is done. It calls reached at each stage before. An error of that fails the trial.
func (c Client) Reload(ctx context.Context, r reload.Request, reached func(reload.Progress) error) (reload.Progress, error) {
	answers, hangUp, err := c.ask(ctx, request{Reload: &r})
	if err != nil {
		return reload.Progress{}, err
	}
	defer hangUp()
	for {
		progress, err := hear[reload.Progress](ctx, answers)
		if err != nil || progress.Stage == reload.Done {
			return progress, err
		}
		if err := reached(progress); err != nil {
			return progress, err
		}
	}
}

// Port returns an Exchanger whose requests take turns with the daemon's polls on that port.
func (c Client) Port(address string) bus.Exchanger { return remotePort{client: c, address: address} }

type remotePort struct {
	client  Client
	address string
}

func (p remotePort) Exchange(ctx context.Context, line bus.Line, r bus.Request) ([]uint16, error) {
	values, err := call[[]uint16](ctx, p.client, request{Exchange: &exchange{Port: p.address, Line: line, Request: r}})
	if _, answered := errors.AsType[*fault](err); err != nil && !answered && ctx.Err() == nil {
		// To the caller the daemon is the port, and losing it says nothing of the slave.
		err = &bus.PortError{Cause: err}
	}
	return values, err
}

// Trace calls begun once the daemon is tracing, and then show for each exchange,
// until that fails, ctx ends or the daemon goes. It always returns an error.
func (c Client) Trace(ctx context.Context, begun func(), show func(status.Exchange) error) error {
	answers, hangUp, err := c.ask(ctx, request{Trace: true})
	if err != nil {
		return err
	}
	defer hangUp()
	for {
		exchange, err := hear[traced](ctx, answers)
		if err != nil {
			return err
		}
		if exchange == nil {
			begun()
		} else if err := show(*exchange); err != nil {
			return err
		}
	}
}

// ask fails only where the daemon cannot have got the request.
func (c Client) ask(ctx context.Context, r request) (answers *json.Decoder, hangUp func(), err error) {
	text, err := json.Marshal(r)
	if err == nil && len(text) > maxRequest {
		err = fmt.Errorf("the request has %d bytes, and the most is %d", len(text), maxRequest)
	}
	if err != nil {
		return nil, nil, &bus.NotSentError{Cause: err}
	}
	conn, err := dial(ctx, c.StateDir)
	if err != nil {
		return nil, nil, &bus.NotSentError{Cause: err}
	}
	release := context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })
	// If this fails, so will the read, unless the daemon has said why it hung up.
	_, _ = conn.Write(text)
	return json.NewDecoder(conn), func() {
		release()
		_ = conn.Close()
	}, nil
}

func hear[T any](ctx context.Context, answers *json.Decoder) (T, error) {
	var a answer[T]
	switch err := answers.Decode(&a); {
	case err != nil && ctx.Err() != nil:
		return a.Value, fmt.Errorf("gave up waiting for the daemon: %w", ctx.Err())
	case err != nil:
		return a.Value, fmt.Errorf("lost the connection to the daemon: %w", err)
	case a.Fault != nil:
		return a.Value, a.Fault
	default:
		return a.Value, nil
	}
}

func call[T any](ctx context.Context, c Client, r request) (value T, err error) {
	answers, hangUp, err := c.ask(ctx, r)
	if err != nil {
		return value, err
	}
	defer hangUp()
	return hear[T](ctx, answers)
}
