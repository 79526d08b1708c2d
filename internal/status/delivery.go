package status

import "time"

// Broker is the MQTT session.
type Broker struct {
	// URL never holds a password.
	URL       string    `json:"url"`
	BuiltIn   bool      `json:"built_in"`
	Format    string    `json:"format"`
	Connected bool      `json:"connected"`
	Since     time.Time `json:"since"`
	// Version is that of MQTT in this session: "5" or "3.1.1".
	Version string `json:"mqtt_version,omitempty"`
	// Error says why there is no session.
	Error    string `json:"error,omitempty"`
	Connects uint64 `json:"connects"`
	// Messages counts those sent, of any kind.
	Messages uint64 `json:"messages"`
	// Unconfirmed is the number of samples in memory that the broker has yet to confirm.
	Unconfirmed int `json:"unconfirmed_samples"`
	// Dropped counts what was lost, by cause.
	Dropped map[string]uint64 `json:"dropped"`
	// Refused is the first few topics whose last message did not get through, of RefusedCount in all.
	Refused      []RefusedTopic `json:"refused,omitempty"`
	RefusedCount int            `json:"refused_count,omitempty"`
	// RefusedFilters is the first few subscriptions that the broker refuses.
	RefusedFilters []RefusedTopic `json:"refused_filters,omitempty"`
	// LockedOut is true while the broker refuses every sample and every status as not authorized.
	LockedOut bool `json:"locked_out,omitempty"`
	// HeldUpBy is zero unless live data has lately had to wait for the window.
	HeldUpBy Window `json:"held_up_by,omitzero"`
}

// Blind311 says what a session of MQTT 3.1.1 cannot see.
const Blind311 = "which cannot see a refused message, or the retain flag of a live command"

// Window is the limit of messages in flight.
type Window struct {
	Size int `json:"in_flight"`
	// ByBroker is false if the limit is the gateway's own.
	ByBroker bool `json:"by_broker"`
}

// RefusedTopic is a topic that the broker refuses, or whose message is too large for it.
type RefusedTopic struct {
	Topic  string `json:"topic"`
	Reason string `json:"reason"`
}

// Spool is the store of samples that wait for the broker.
type Spool struct {
	Enabled  bool   `json:"enabled"`
	Samples  uint64 `json:"samples"`
	Bytes    int64  `json:"bytes"`
	MaxBytes int64  `json:"max_bytes"`
	Stored   uint64 `json:"stored"`
	Replayed uint64 `json:"replayed"`
	// Faults counts failed writes and damaged files or records.
	Faults uint64 `json:"faults"`
	// Error is the fault that holds now.
	Error string `json:"error,omitempty"`
}
