package gateway

import (
	"context"
	"os"

	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/gateway/logging"
	"gatewayd/internal/gateway/systemd"
	"gatewayd/internal/point"
	"gatewayd/internal/serve/reload"
	"gatewayd/internal/site"
	"gatewayd/internal/status"
)

// Serve runs a site as a service until ctx ends. It reloads at each hangup, and when a tool asks.
func Serve(ctx context.Context, first *site.Site, version string, logTo *os.File, hangups <-chan os.Signal, started func(*Gateway)) error {
	logs := logging.New(first.Config.Log, logTo)
	defer logs.Close()
	log := logs.Logger
	log.Info("starting", zap.String("version", version), zap.String("id", first.Config.ID), zap.String("config", first.Config.Path), zap.String("hash", first.Hash()))
	reload.LogWarnings(log, first)
	g, err := Start(first, Options{Version: version, Log: log})
	if err != nil {
		return err
	}
	if err := config.KeepClientID(g.folder); err != nil {
		log.Warn("cannot save what the default client id is made from; it will change if the network address does", zap.Error(err))
	}
	service := systemd.Supervise(g, log)
	started(g)
	g.reloader.Run(ctx, daemon{Gateway: g, logs: logs}, hangups, service.Reloading)
	service.Stopping()
	g.Stop()
	log.Info("stopped")
	return nil
}

// daemon is a gateway with its log, as a reload sees it.
type daemon struct {
	*Gateway
	logs *logging.Logs
}

func (d daemon) Switch(next *site.Site, newSession bool) (endedRefreshes []string, err error) {
	endedRefreshes, err = d.reload(next, newSession)
	if err == nil {
		d.logs.Configure(next.Config.Log)
	}
	return endedRefreshes, err
}

func (d daemon) Link() (link reload.Link) {
	link.Broker, _ = d.publisher.Load().Status()
	link.Refusals, link.UnansweredSince = d.publisher.Load().Answers()
	link.Hearing, link.FailsafeClock = d.commands.Hearing()
	return link
}

func (d daemon) Online() (devices []string) {
	for _, b := range d.Status().Buses {
		for _, device := range b.Devices {
			if device.State == status.Online {
				devices = append(devices, device.Name)
			}
		}
	}
	return devices
}

func (d daemon) Poll(ctx context.Context, device string) (point.Poll, error) {
	return d.poll(ctx, device)
}
