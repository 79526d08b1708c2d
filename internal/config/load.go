package config

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"gatewayd/internal/host/state"
)

const (
	defaultFailsafeAfter = 30 * time.Second
	defaultSpoolMaxSize  = 256 << 20
)

// Read returns as much of a configuration as can be read, so that later checks
// can add their problems to the same report. Only without errors is it whole.
func Read(path string, text []byte, problems *Problems) *Config {
	config := &Config{
		Path: path, StateDir: defaultStateDir(), FailsafeAfter: defaultFailsafeAfter, SpoolMaxSize: defaultSpoolMaxSize,
		Log: Log{Level: "info"}, MQTT: defaultMQTT(),
	}
	r := newReader(path, problems)
	top := r.document(text)
	if top == nil {
		return config
	}
	at := topKeys.read(value{r: r, key: "the file", line: top.Line, node: top}, config, "buses")
	if !at.Has("id") {
		config.ID = defaultID()
	}
	if config.MQTT.ClientID == "" {
		config.MQTT.ClientID = clientID(config.MQTT.Prefix, config.ID, thisMachine().identityIn(state.Folder{Path: config.StateDir}))
	}
	if !at.Has("mqtt") {
		r.listen(at.Position, "the built-in broker", config.MQTT.Listen)
	}
	if r.exhausted {
		config.Buses = nil
	}
	return config
}

var topKeys = keys[Config]{
	"id":             func(c *Config, v value) { c.ID = v.name() },
	"state_dir":      func(c *Config, v value) { c.StateDir = v.path() },
	"read_only":      func(c *Config, v value) { c.ReadOnly = v.boolean().Value },
	"failsafe_after": func(c *Config, v value) { c.FailsafeAfter = v.duration(time.Millisecond).Value },
	"spool":          func(c *Config, v value) { spoolKeys.read(v, &c.SpoolMaxSize) },
	"http":           func(c *Config, v value) { c.HTTPListen, c.HTTP = readHTTP(v) },
	"log":            func(c *Config, v value) { logKeys.read(v, &c.Log) },
	"mqtt":           func(c *Config, v value) { c.MQTT = readMQTT(v) },
	"tags":           func(c *Config, v value) { c.Tags = readTags(v) },
	"buses":          func(c *Config, v value) { c.Buses = readBuses(v) },
}

var spoolKeys = keys[int64]{
	"max_size": func(size *int64, v value) { *size = v.size().Value },
}

var logKeys = keys[Log]{
	"level":  func(l *Log, v value) { l.Level = choice(v, "debug", "info", "warn", "error").Value },
	"format": func(l *Log, v value) { l.Format = choice(v, "console", "json").Value },
}

// Where the packaged service keeps its configuration and its state.
const (
	serviceConfigDir = "/etc/gatewayd"
	serviceStateDir  = "/var/lib/gatewayd"
)

func defaultStateDir() string {
	if list := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(list) > 0 {
		return list[0]
	}
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "gatewayd")
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "state", "gatewayd")
	}
	return serviceStateDir
}

var stateDirLine = regexp.MustCompile(`(?mi)^state_dir *:.*`)

// StateDirOf returns the folder in which a daemon with this configuration has
// its control socket, even if the file is missing or broken or its secrets are unreadable.
func StateDirOf(path string) string {
	text, _ := ReadFile(path)
	text = asUTF8(text)
	if dir := stateDirIn(path, stateDirLine.Find(text)); dir != "" {
		return dir
	}
	if bytes.Contains(bytes.ToLower(text), []byte("state_dir")) {
		if dir := stateDirIn(path, text); dir != "" {
			return dir
		}
	}
	// systemd gives the service a STATE_DIRECTORY that a user's shell does not have.
	dir := defaultStateDir()
	if _, err := os.Stat(filepath.Join(dir, "control.sock")); err != nil && Resolve(path, ".") == serviceConfigDir {
		if _, err := os.Stat(serviceStateDir); err == nil {
			return cmp.Or(os.Getenv("STATE_DIRECTORY"), serviceStateDir)
		}
	}
	return dir
}

func stateDirIn(path string, text []byte) (dir string) {
	r := newReader(path, &Problems{})
	if top := r.document(text); top != nil {
		only := keys[string]{"state_dir": func(dir *string, v value) { *dir = v.path() }}
		only.read(value{r: r, node: top}, &dir)
	}
	return dir
}
