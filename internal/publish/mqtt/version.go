package mqtt

import (
	"context"
	"errors"
	"sync"

	"gatewayd/internal/config"
)

// proofsOfDowngrade is how often a broker that has spoken MQTT 5 must hang up on it, and then take 3.1.1, to be believed.
// A broken link, or a proxy before a broker that is starting, can do that once.
const proofsOfDowngrade = 3

// Past is what earlier connections have shown of one broker. The zero value knows nothing.
type Past struct {
	spoke5     bool
	downgrades int
	// guessed is true if its last connection was of 3.1.1, for no better reason than a hang-up.
	guessed bool
}

var errSpoke5 = errors.New("the broker hung up on MQTT 5, which it has spoken before")

// Connect is the Connector for real brokers.
func Connect(ctx context.Context, o Options) (Conn, error) {
	o.Will = sync.OnceValue(o.Will)
	switch o.Settings.Version {
	case config.MQTT5:
		return connect5(ctx, o)
	case config.MQTT311:
		conn, err := connect311(ctx, o)
		if err != nil {
			return nil, err
		}
		return conn, nil
	default:
		return connectAuto(ctx, o)
	}
}

// connectAuto tries MQTT 5, and then 3.1.1 if the broker refuses that version or hangs up on it.
func connectAuto(ctx context.Context, o Options) (Conn, error) {
	conn, err := connect5(ctx, o)
	if err == nil {
		*o.Past = Past{spoke5: true}
		return conn, nil
	}
	refused := errors.Is(err, errNoVersion5)
	if !refused && !HungUp(err) {
		return nil, err
	}
	older, err := connect311(ctx, o)
	if err != nil {
		return nil, err
	}
	if o.Past.spoke5 && !refused {
		o.Past.downgrades++
		if o.Past.downgrades < proofsOfDowngrade {
			older.Disconnect()
			return nil, errSpoke5
		}
	}
	older.guessed = !refused && !o.Past.guessed
	*o.Past = Past{guessed: !refused}
	return older, nil
}
