package broker

import (
	"encoding/json"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"gatewayd/internal/host/state"
)

var sessionsFile = state.File[checkedSessions]{Name: "broker-sessions.json", Version: 1}

// checkedSessions has a checksum because a damaged payload may still be valid JSON, and would be a wrong value.
type checkedSessions struct {
	CRC32    uint32          `json:"crc32"`
	Sessions json.RawMessage `json:"sessions"`
}

// The saved types are our own, so that a new version of the library cannot change the file.
type savedSession struct {
	Client        string              `json:"client"`
	Expires       time.Time           `json:"expires"`
	Subscriptions []savedSubscription `json:"subscriptions"`
	Packets       []savedPacket       `json:"packets"`
}

type savedSubscription struct {
	Filter            string `json:"filter"`
	QoS               byte   `json:"qos"`
	Identifier        int    `json:"identifier,omitempty"`
	NoLocal           bool   `json:"no_local,omitempty"`
	RetainAsPublished bool   `json:"retain_as_published,omitempty"`
}

// savedPacket is a PUBLISH, or the PUBREC or PUBREL that keeps a message of QoS 2 from being delivered twice.
type savedPacket struct {
	Type    byte   `json:"type"`
	ID      uint16 `json:"id"`
	QoS     byte   `json:"qos"`
	Retain  bool   `json:"retain,omitempty"`
	Topic   string `json:"topic,omitempty"`
	Payload []byte `json:"payload,omitempty"`
	// Expires is in Unix seconds, or 0 for never.
	Expires         int64       `json:"expires,omitempty"`
	UTF8            bool        `json:"utf8,omitempty"`
	ContentType     string      `json:"content_type,omitempty"`
	ResponseTopic   string      `json:"response_topic,omitempty"`
	CorrelationData []byte      `json:"correlation_data,omitempty"`
	Subscriptions   []int       `json:"subscriptions,omitempty"`
	User            [][2]string `json:"user,omitempty"`
}

func writeSessions(folder state.Folder, sessions []savedSession) error {
	text, err := json.Marshal(sessions)
	if err != nil {
		return err
	}
	return sessionsFile.Save(folder, checkedSessions{CRC32: crc32.ChecksumIEEE(text), Sessions: text})
}

func readSessions(folder state.Folder) (sessions []savedSession, err error) {
	checked, err := sessionsFile.Load(folder)
	if err != nil || checked.Sessions == nil {
		return nil, err
	}
	if crc32.ChecksumIEEE(checked.Sessions) != checked.CRC32 {
		return nil, fmt.Errorf("%s is damaged: its checksum is wrong", folder.File(sessionsFile.Name))
	}
	if err := json.Unmarshal(checked.Sessions, &sessions); err != nil {
		return nil, err
	}
	return sessions, nil
}

func saveSubscription(s packets.Subscription) savedSubscription {
	return savedSubscription{Filter: s.Filter, QoS: s.Qos, Identifier: s.Identifier, NoLocal: s.NoLocal, RetainAsPublished: s.RetainAsPublished}
}

func (s savedSubscription) restore() packets.Subscription {
	return packets.Subscription{Filter: s.Filter, Qos: s.QoS, Identifier: s.Identifier, NoLocal: s.NoLocal, RetainAsPublished: s.RetainAsPublished}
}

func savePacket(p packets.Packet) savedPacket {
	saved := savedPacket{Type: p.FixedHeader.Type, ID: p.PacketID, QoS: p.FixedHeader.Qos}
	if saved.Type != packets.Publish {
		return saved
	}
	saved.Retain = p.FixedHeader.Retain
	saved.Topic = p.TopicName
	saved.Payload = p.Payload
	saved.Expires = p.Expiry
	saved.UTF8 = p.Properties.PayloadFormat == 1
	saved.ContentType = p.Properties.ContentType
	saved.ResponseTopic = p.Properties.ResponseTopic
	saved.CorrelationData = p.Properties.CorrelationData
	saved.Subscriptions = p.Properties.SubscriptionIdentifier
	for _, property := range p.Properties.User {
		saved.User = append(saved.User, [2]string{property.Key, property.Val})
	}
	return saved
}

func (s savedPacket) restore() packets.Packet {
	p := packets.Packet{
		FixedHeader: packets.FixedHeader{Type: s.Type, Qos: s.QoS, Retain: s.Retain},
		PacketID:    s.ID,
		TopicName:   s.Topic,
		Payload:     s.Payload,
		Expiry:      s.Expires,
		// The library lets only such a message expire.
		ProtocolVersion: version5,
		Properties: packets.Properties{
			ContentType:            s.ContentType,
			ResponseTopic:          s.ResponseTopic,
			CorrelationData:        s.CorrelationData,
			SubscriptionIdentifier: s.Subscriptions,
		},
	}
	if s.UTF8 {
		p.Properties.PayloadFormat = 1
		p.Properties.PayloadFormatFlag = true
	}
	for _, pair := range s.User {
		p.Properties.User = append(p.Properties.User, packets.UserProperty{Key: pair[0], Val: pair[1]})
	}
	return p
}

// overhead is about what the file needs for an entry, besides its texts.
const overhead = 64

// size is what a packet counts towards maxSavedSize.
func (s savedPacket) size() int {
	size := overhead + len(s.Topic) + len(s.Payload) + len(s.ContentType) + len(s.ResponseTopic) + len(s.CorrelationData)
	for _, pair := range s.User {
		size += overhead + len(pair[0]) + len(pair[1])
	}
	return size
}

func (s savedSession) size() int {
	size := overhead + len(s.Client)
	for _, subscription := range s.Subscriptions {
		size += overhead + len(subscription.Filter)
	}
	for _, packet := range s.Packets {
		size += packet.size()
	}
	return size
}
