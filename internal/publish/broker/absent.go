package broker

import (
	"cmp"
	"slices"
	"sync"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/system"
	"go.uber.org/zap"
)

// maxAbsentQueued bounds the messages that wait for all absent clients together.
const maxAbsentQueued = 8 * maxQueued

// absent is the hook that bounds the memory of the sessions whose clients are away.
type absent struct {
	mqtt.HookBase
	server *mqtt.Server
	// handover keeps a client from resuming its session meanwhile.
	handover sync.Locker
	log      *zap.Logger
}

func (*absent) ID() string { return "absent" }

func (*absent) Provides(event byte) bool {
	return event == mqtt.OnClientExpired || event == mqtt.OnSysInfoTick
}

// OnClientExpired ends the subscriptions. The library would keep them for ever, and serve them to the next client of that id.
func (a *absent) OnClientExpired(client *mqtt.Client) { a.server.UnsubscribeClient(client) }

func (a *absent) OnSysInfoTick(*system.Info) {
	if len(a.beyondBound()) == 0 {
		return
	}
	a.handover.Lock()
	defer a.handover.Unlock()
	for _, client := range a.beyondBound() {
		a.log.Warn("the built-in broker drops a session, as too much waits for absent clients; a client that takes a new client id at each start must ask for a clean session",
			zap.String("client_id", client.ID), zap.Int("lost_messages", client.State.Inflight.Len()))
		a.server.UnsubscribeClient(client)
		a.server.Clients.Delete(client.ID)
	}
}

// beyondBound returns the sessions whose messages do not fit. They are those that have been away longest.
func (a *absent) beyondBound() (beyond []*mqtt.Client) {
	var away []*mqtt.Client
	for _, client := range a.server.Clients.GetAll() {
		if client.StopTime() != 0 && client.State.Inflight.Len() > 0 {
			away = append(away, client)
		}
	}
	slices.SortFunc(away, func(x, y *mqtt.Client) int { return cmp.Compare(y.StopTime(), x.StopTime()) })
	queued := 0
	for i, client := range away {
		queued += client.State.Inflight.Len()
		if queued > maxAbsentQueued {
			return away[i:]
		}
	}
	return nil
}
