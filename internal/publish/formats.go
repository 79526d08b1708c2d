package publish

import (
	"go.uber.org/zap"

	"gatewayd/internal/config"
	"gatewayd/internal/config/topic"
	"gatewayd/internal/publish/format"
	"gatewayd/internal/publish/homeassistant"
	"gatewayd/internal/publish/sparkplug"
)

func newEnv(o Options, log *zap.Logger) format.Env {
	return format.Env{
		ID:      o.ID,
		Version: o.Version,
		MQTT:    o.MQTT,
		Log:     log,
		Routes:  topic.NewRoutes(o.MQTT.TopicsOf(o.ID), o.Devices),
	}
}

func commandFilters(o Options) []string { return newEnv(o, nil).Routes.Filters() }

// newFormat returns the format that the configuration asks for.
func newFormat(env format.Env) format.Format {
	switch {
	case env.MQTT.Format == config.FormatSparkplug:
		return sparkplug.New(env)
	case env.MQTT.HomeAssistant:
		return homeassistant.Wrap(newNative(env), env)
	default:
		return newNative(env)
	}
}
