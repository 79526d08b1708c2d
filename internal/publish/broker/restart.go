package broker

import (
	"cmp"
	"context"
	"os"
	"slices"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
	"go.uber.org/zap"
)

const (
	// maxSavedSize bounds what all sessions together keep across a restart, so that a stop is quick on a slow disk.
	maxSavedSize = 4 << 20
	version5     = 5
)

// saveSessions needs every client to have gone.
func (b *Broker) saveSessions(ctx context.Context) error {
	o := b.guard.options.Load()
	var all []savedSession
	for id, client := range b.server.Clients.GetAll() {
		// The gateway's own session could only hold commands, and they would be old.
		if id != o.OwnClient && lifetime(client) > 0 {
			all = append(all, sessionOf(client))
		}
	}
	if len(all) == 0 {
		return nil
	}
	offered := countPackets(all)
	kept := withinBounds(all)
	if lost := offered - countPackets(kept); lost > 0 || len(kept) < len(all) {
		b.log.Warn("the built-in broker has more than it can keep across a restart; use a full broker for clients that stay away for long",
			zap.Int("lost_messages", lost), zap.Int("lost_sessions", len(all)-len(kept)))
	}
	return writeSessions(o.Folder.Until(ctx), kept)
}

// lifetime is for how many seconds a client's session outlasts its connection.
func lifetime(client *mqtt.Client) uint32 {
	switch {
	case client.Properties.ProtocolVersion == version5:
		return min(client.Properties.Props.SessionExpiryInterval, sessionExpirySeconds)
	case client.Properties.Clean:
		return 0
	default:
		return sessionExpirySeconds
	}
}

func sessionOf(client *mqtt.Client) savedSession {
	session := savedSession{Client: client.ID, Expires: time.Unix(client.StopTime()+int64(lifetime(client)), 0).UTC()}
	for _, subscription := range client.State.Subscriptions.GetAll() {
		session.Subscriptions = append(session.Subscriptions, saveSubscription(subscription))
	}
	session.Packets = make([]savedPacket, 0, client.State.Inflight.Len())
	for _, packet := range unconfirmed(client) {
		session.Packets = append(session.Packets, savePacket(packet))
	}
	return session
}

func countPackets(sessions []savedSession) (count int) {
	for _, session := range sessions {
		count += len(session.Packets)
	}
	return count
}

// withinBounds keeps the sessions that would last longest. Each has an equal share of the room, and of what smaller ones leave.
func withinBounds(sessions []savedSession) (kept []savedSession) {
	slices.SortFunc(sessions, func(a, b savedSession) int { return b.Expires.Compare(a.Expires) })
	sessions = sessions[:min(len(sessions), maxConnections)]
	slices.SortFunc(sessions, func(a, b savedSession) int { return cmp.Compare(a.size(), b.size()) })
	room := maxSavedSize
	for i, session := range sessions {
		share := room / (len(sessions) - i)
		waiting := session.Packets
		session.Packets = nil
		size := session.size()
		if size > share {
			continue
		}
		session.Packets = waiting[:0]
		for _, packet := range waiting {
			if size+packet.size() <= share {
				size += packet.size()
				session.Packets = append(session.Packets, packet)
			}
		}
		room -= size
		kept = append(kept, session)
	}
	return kept
}

// restoreSessions comes before the first client. Nothing that is wrong with the file stops the broker.
func (b *Broker) restoreSessions(now time.Time) {
	o := b.guard.options.Load()
	if o.Folder.Path == "" {
		return
	}
	sessions, err := readSessions(o.Folder)
	if err != nil {
		b.log.Warn("the built-in broker starts without its clients' sessions; they must subscribe again", zap.Error(err))
	}
	// After a crash, the file would bring back messages that are older than what the clients have had since.
	if err := os.Remove(o.Folder.File(sessionsFile.Name)); err != nil && len(sessions) > 0 {
		b.log.Warn("the built-in broker cannot remove its saved sessions; the next start may repeat their messages", zap.Error(err))
	}
	for _, session := range sessions {
		if session.Client != o.OwnClient && session.Expires.After(now) {
			b.restore(session, now)
		}
	}
}

func (b *Broker) restore(session savedSession, now time.Time) {
	client := b.server.NewClient(nil, "tcp", session.Client, false)
	// Only under MQTT 5 can a session have less than the whole time left. The client may return with either version.
	client.Properties.ProtocolVersion = version5
	client.Properties.Props.SessionExpiryIntervalFlag = true
	client.Properties.Props.SessionExpiryInterval = uint32(min(session.Expires.Unix()-now.Unix(), sessionExpirySeconds))
	client.Stop(packets.ErrServerShuttingDown)
	for place, saved := range session.Packets {
		if saved.Expires == 0 || saved.Expires >= now.Unix() {
			packet := saved.restore()
			packet.Created = int64(place)
			client.State.Inflight.Set(packet)
		}
	}
	b.server.Clients.Add(client)
	for _, saved := range session.Subscriptions {
		subscription := saved.restore()
		client.State.Subscriptions.Add(subscription.Filter, subscription)
		b.server.Topics.Subscribe(client.ID, subscription)
	}
}
