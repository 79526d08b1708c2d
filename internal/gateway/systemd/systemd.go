// Package systemd tells the service manager how the gateway is, by sd_notify(3).
// Without a manager it does nothing.
package systemd

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"

	"gatewayd/internal/status"
)

const statusEvery = 2 * time.Second

// Gateway is what is supervised.
type Gateway interface {
	Healthy() error
	Status() status.Gateway
}

// Service is a gateway under a service manager.
type Service struct {
	log   *zap.Logger
	quit  chan struct{}
	loops sync.WaitGroup
}

// Supervise says that the gateway is ready, and then keeps its status line
// fresh and feeds the watchdog for as long as the gateway is healthy.
func Supervise(g Gateway, log *zap.Logger) *Service {
	s := &Service{log: log, quit: make(chan struct{})}
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return s
	}
	s.notify(daemon.SdNotifyReady)
	shown := ""
	s.every(statusEvery, func() {
		if line := statusLine(g.Status()); line != shown {
			shown = line
			s.notify("STATUS=" + line)
		}
	})
	period, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		log.Warn("systemd's watchdog cannot be fed", zap.Error(err))
	}
	if period > 0 {
		healthy := true
		s.every(period/2, func() {
			err := g.Healthy()
			if err == nil {
				s.notify(daemon.SdNotifyWatchdog)
			} else if healthy {
				log.Error("no longer feeding systemd's watchdog", zap.Error(err))
			}
			healthy = err == nil
		})
	}
	return s
}

// Reloading runs a reload. The service is ready again afterwards, whatever came of it.
func (s *Service) Reloading(reload func()) {
	s.notify(daemon.SdNotifyReloading + "\n" + daemon.SdNotifyMonotonicUsec())
	reload()
	s.notify(daemon.SdNotifyReady)
}

// Stopping ends the supervision.
func (s *Service) Stopping() {
	close(s.quit)
	s.loops.Wait()
	s.notify(daemon.SdNotifyStopping)
}

func (s *Service) every(period time.Duration, action func()) {
	s.loops.Go(func() {
		ticks := time.Tick(period)
		for {
			action()
			select {
			case <-s.quit:
				return
			case <-ticks:
			}
		}
	})
}

func (s *Service) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		s.log.Debug("systemd cannot be told", zap.String("state", state), zap.Error(err))
	}
}

func statusLine(g status.Gateway) string {
	online := 0
	devices := 0
	portsDown := 0
	for _, b := range g.Buses {
		if b.Error != "" {
			portsDown++
		}
		for _, d := range b.Devices {
			devices++
			if d.State == status.Online {
				online++
			}
		}
	}
	line := fmt.Sprintf("%d of %d devices online", online, devices)
	if portsDown > 0 {
		line += fmt.Sprintf(", %d of %d ports down", portsDown, len(g.Buses))
	}
	if g.Broker.Connected {
		line += ", broker connected"
	} else {
		line += ", no broker"
	}
	if g.Spool.Samples > 0 {
		line += fmt.Sprintf(", %d samples spooled", g.Spool.Samples)
	}
	if g.Failsafe {
		line += ", outputs at fail-safe"
	}
	if g.ReloadError != "" {
		line += ", last reload refused"
	}
	return line
}
