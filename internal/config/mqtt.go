package config

import (
	"cmp"
	"math"
	"net/url"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"
	"unicode"

	"gatewayd/internal/config/topic"
)

// Format is a family of topics and payloads.
type Format string

// The formats.
const (
	FormatJSON      Format = "json"
	FormatDevice    Format = "device"
	FormatPlain     Format = "plain"
	FormatSparkplug Format = "sparkplug"
)

// MQTTVersion is a version of the protocol.
type MQTTVersion string

// The settings of `version`. MQTTAuto tries 5, and then 3.1.1.
const (
	MQTTAuto MQTTVersion = ""
	MQTT5    MQTTVersion = "5"
	MQTT311  MQTTVersion = "3.1.1"
)

// Retain says which messages the broker is asked to keep.
type Retain uint8

// The settings of `retain`: true, false and never.
const (
	RetainAll Retain = iota
	RetainNoData
	RetainNever
)

// Secret is a text that does not show when printed.
type Secret string

func (Secret) String() string { return "(hidden)" }

// GoString hides the secret from %#v.
func (s Secret) GoString() string { return s.String() }

// MarshalText hides the secret from JSON and YAML.
func (s Secret) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// MQTT configures the session with the broker.
type MQTT struct {
	// URLs are tcp://, tls://, ws:// or wss://, each with a port and without
	// credentials. When there are none, the built-in broker runs on Listen.
	URLs     []string
	Listen   string
	Username string
	// Password is from `password` or the content of `password_file`.
	Password Secret
	// PasswordFile is the path of `password_file`, or empty.
	PasswordFile string
	TLS          TLS
	ClientID     string
	Prefix       string
	Format       Format
	QoS          byte
	Keepalive    time.Duration
	Retain       Retain
	// MaxRate is in messages a second; 0 is no limit.
	MaxRate float64
	// MaxPacketSize is the broker's limit in bytes, and MaxInflight the most unconfirmed messages; 0 is not given.
	MaxPacketSize, MaxInflight int
	// RequireExpires rejects a command that has no `expires`.
	RequireExpires bool
	HomeAssistant  bool
	Sparkplug      Sparkplug
	Version        MQTTVersion
	// Topics and Payload are the site's own, or nil.
	Topics  topic.Patterns
	Payload *topic.Payload
	// Lines has the places of the keys that are checked against the devices.
	Lines map[string]Position
}

// SameSession reports whether a session with one set of settings can go on under the other. A password counts only at CONNECT.
func (m MQTT) SameSession(other MQTT) bool {
	other.Password = m.Password
	other.PasswordFile = m.PasswordFile
	other.Lines = m.Lines
	return reflect.DeepEqual(m, other)
}

// CurrentPassword reads `password_file` anew. While that cannot be read, or is being replaced, the loaded password stands.
func (m MQTT) CurrentPassword() Secret {
	if m.PasswordFile == "" {
		return m.Password
	}
	secret, _ := readSecret(m.PasswordFile)
	return cmp.Or(secret, m.Password)
}

// Sparkplug configures `format: sparkplug`.
type Sparkplug struct {
	Group       string
	PrimaryHost string
}

func defaultMQTT() MQTT {
	return MQTT{Listen: loopbackHost + ":1883", Prefix: "gatewayd", Format: FormatJSON, QoS: 1, Keepalive: 15 * time.Second}
}

// mqttDraft is the section while it is read.
type mqttDraft struct {
	MQTT
	// logins are those that the URLs carried.
	logins    []*url.Userinfo
	tls       Place
	sparkplug Place
}

var mqttKeys = keys[mqttDraft]{
	"url": func(m *mqttDraft, v value) {
		urls := v.oneOrMore()
		if len(urls) == 0 {
			v.failf("url is an empty list; name a broker, or remove the key to run the built-in one")
		}
		for _, item := range urls {
			m.readURL(item)
		}
	},
	"listen":   func(m *mqttDraft, v value) { m.Listen = parsed(v, parseListen).Or(m.Listen) },
	"username": func(m *mqttDraft, v value) { m.Username = v.text().Value },
	"password": func(m *mqttDraft, v value) { m.Password = Secret(v.text().Value) },
	"password_file": func(m *mqttDraft, v value) {
		m.Password = v.secretFile()
		m.PasswordFile = Resolve(v.r.file, v.text().Value)
	},
	"tls":       func(m *mqttDraft, v value) { m.tls = tlsKeys.read(v, &m.TLS) },
	"client_id": func(m *mqttDraft, v value) { m.ClientID = v.word() },
	"prefix":    func(m *mqttDraft, v value) { m.Prefix = parsed(v, parsePrefix).Value },
	"qos":       func(m *mqttDraft, v value) { m.QoS = integer[byte](v, 0, 1).Value },
	"keepalive": func(m *mqttDraft, v value) { m.Keepalive = parsed(v, parseKeepalive).Value },
	"max_rate":  func(m *mqttDraft, v value) { m.MaxRate = parsed(v, parseRate).Value },
	"max_packet_size": func(m *mqttDraft, v value) {
		m.MaxPacketSize = parsed(v, parsePacketSize).Value
		m.keepLine(v)
	},
	"version":         func(m *mqttDraft, v value) { m.Version = parsed(v, parseVersion).Value },
	"topics":          func(m *mqttDraft, v value) { topicKeys.read(v, m) },
	"payload":         (*mqttDraft).readPayload,
	"max_inflight":    func(m *mqttDraft, v value) { m.MaxInflight = integer(v, 1, maxInflight).Value },
	"require_expires": func(m *mqttDraft, v value) { m.RequireExpires = v.boolean().Value },
	"home_assistant":  func(m *mqttDraft, v value) { m.HomeAssistant = v.boolean().Value },
	"sparkplug":       func(m *mqttDraft, v value) { m.sparkplug = sparkplugKeys.read(v, &m.Sparkplug) },
	"format": func(m *mqttDraft, v value) {
		m.Format = choice(v, FormatJSON, FormatDevice, FormatPlain, FormatSparkplug).Value
	},
	"retain": func(m *mqttDraft, v value) {
		m.Retain = switchOr(v, "never", [3]Retain{RetainAll, RetainNoData, RetainNever}).Value
	},
}

var tlsKeys = keys[TLS]{
	"ca":          func(t *TLS, v value) { t.CA = v.existingFile() },
	"cert":        func(t *TLS, v value) { t.Cert = v.existingFile() },
	"key":         func(t *TLS, v value) { t.Key = v.existingFile() },
	"server_name": func(t *TLS, v value) { t.ServerName = v.word() },
	"alpn": func(t *TLS, v value) {
		for _, item := range v.oneOrMore() {
			t.ALPN = append(t.ALPN, item.word())
		}
	},
}

var sparkplugKeys = keys[Sparkplug]{
	"group":        func(s *Sparkplug, v value) { s.Group = parsed(v, parseTopicLevel).Value },
	"primary_host": func(s *Sparkplug, v value) { s.PrimaryHost = parsed(v, parseTopicLevel).Value },
}

func readMQTT(v value) MQTT {
	m := mqttDraft{MQTT: defaultMQTT()}
	before := v.r.problems.Count()
	at := mqttKeys.read(v, &m)
	// A value that was refused would seem to be missing.
	if v.r.problems.Count() == before {
		m.checkLogin(v.r, at)
		m.checkTransport(v.r, at)
		m.checkShapes(v.r, at)
	}
	m.checkFormat(v.r, at)
	return m.MQTT
}

func (m *mqttDraft) checkLogin(r *reader, at Place) {
	for _, login := range m.logins {
		password, hasPassword := login.Password()
		otherUser := m.Username != "" && m.Username != login.Username()
		otherPassword := hasPassword && m.Password != "" && m.Password != Secret(password)
		if otherUser || otherPassword {
			r.errorf(at.Key("url"), "url holds a login that differs from another; give one, with username and password")
		}
		m.Username = login.Username()
		m.Password = cmp.Or(m.Password, Secret(password))
	}
	switch {
	case at.Has("password") && at.Has("password_file"):
		r.errorf(at.Key("password_file"), "password and password_file are both given; keep one")
	case m.Password != "" && m.Username == "":
		r.errorf(at.Key("password", "password_file", "url"), "MQTT sends a password only with a user's name; add username")
	}
}

func (m *mqttDraft) checkTransport(r *reader, at Place) {
	secure := func(url string) bool { return strings.HasPrefix(url, "tls:") || strings.HasPrefix(url, "wss:") }
	hasLogin := m.Username != "" && m.Password != ""
	switch {
	case at.Has("url") && at.Has("listen"):
		r.errorf(at.Key("listen"), "listen is for the built-in broker, which does not run when there is a url; keep one")
	case !at.Has("url") && !isLoopback(m.Listen) && !hasLogin:
		r.errorf(at.Key("listen"), "anyone on the network could send commands to the built-in broker; add username and password (or password_file), or listen on 127.0.0.1")
	case !at.Has("url"):
		r.listen(at.Key("listen"), "the built-in broker", m.Listen)
	}
	switch {
	case len(m.tls.keys) == 0:
	case !slices.ContainsFunc(m.URLs, secure):
		r.errorf(at.Key("tls"), "tls is given, but nothing would be encrypted; use a url that begins with tls:// or wss://")
	case m.tls.Has("cert") != m.tls.Has("key"):
		r.errorf(m.tls.Key("cert", "key"), "a client certificate needs both cert and key")
	}
}

func (m *mqttDraft) checkFormat(r *reader, at Place) {
	switch {
	case m.Format == "":
	case m.Format == FormatSparkplug && !m.sparkplug.Has("group"):
		r.errorf(at.Key("sparkplug", "format"), "format: sparkplug needs a group, as in `sparkplug: {group: plant}`")
	case m.Format != FormatSparkplug && len(m.sparkplug.keys) > 0:
		r.errorf(at.Key("sparkplug"), "sparkplug does nothing under format: %s; set format: sparkplug, or remove it", m.Format)
	}
	switch {
	case m.RequireExpires && m.Format == FormatSparkplug:
		r.errorf(at.Key("require_expires"), "a Sparkplug command cannot carry expires, so every one would be rejected; remove require_expires, and use sparkplug.primary_host")
	case m.RequireExpires && m.HomeAssistant:
		r.problems.Warnf(at.Key("require_expires"), "Home Assistant's switches and numbers send no expires, so their commands will be rejected")
	}
	if m.HomeAssistant && m.Format == FormatSparkplug {
		r.errorf(at.Key("home_assistant"), "home_assistant needs format: json, device or plain, not %s", m.Format)
	}
}

// brokerSchemes gives each scheme's usual spelling and its default port.
var brokerSchemes = map[string]struct{ name, port string }{
	"tcp": {"tcp", "1883"}, "mqtt": {"tcp", "1883"},
	"tls": {"tls", "8883"}, "mqtts": {"tls", "8883"}, "ssl": {"tls", "8883"},
	"ws": {"ws", "80"}, "wss": {"wss", "443"},
}

// readURL never shows the text: in a malformed URL there is no telling which part is the password.
func (m *mqttDraft) readURL(v value) {
	text := v.text()
	if !text.Set {
		return
	}
	name, _, _ := strings.Cut(strings.TrimSpace(text.Value), "://")
	scheme, known := brokerSchemes[strings.ToLower(name)]
	if !known {
		v.failf("url must begin with tcp://, tls://, ws:// or wss://, as in tcp://broker:1883")
		return
	}
	u, err := url.Parse(strings.TrimSpace(text.Value))
	if err != nil || u.Fragment != "" || strings.Contains(u.Path+u.RawQuery, "@") {
		v.failf("url is not of the form %s://host:port; give a login with username and password instead", scheme.name)
		return
	}
	address, ok := joinAddress(u.Hostname(), cmp.Or(u.Port(), scheme.port))
	clean := url.URL{Scheme: scheme.name, Host: address}
	switch {
	case !ok || strings.HasSuffix(address, ":0"):
		v.failf("url needs a host, and a port from 1 to 65535, as in %s://broker:%s", scheme.name, scheme.port)
	case strings.HasPrefix(scheme.name, "ws"):
		clean.Path = u.Path
		clean.RawPath = u.RawPath
		clean.RawQuery = u.RawQuery
	case strings.Trim(u.Path, "/") != "" || u.RawQuery != "":
		v.failf("url goes on after the port, which only ws:// and wss:// may; topics are set by prefix")
	}
	m.URLs = append(m.URLs, clean.String())
	if u.User != nil {
		m.logins = append(m.logins, u.User)
	}
}

// secretFile and existingFile do not show the path, in case the secret itself was put there.
func (v value) secretFile() Secret {
	path := v.text()
	if !path.Set {
		return ""
	}
	secret, err := readSecret(Resolve(v.r.file, path.Value))
	if err != nil {
		v.failf("%s cannot be read: %v", v.key, err)
	} else if secret == "" {
		v.failf("%s names an empty file", v.key)
	}
	return secret
}

func readSecret(path string) (Secret, error) {
	content, err := readAtMost(path, math.MaxUint16)
	return Secret(strings.TrimRight(strings.TrimPrefix(string(content), "\uFEFF"), "\r\n")), err
}

func (v value) existingFile() string {
	text := v.text()
	if !text.Set {
		return ""
	}
	path := Resolve(v.r.file, text.Value)
	if info, err := os.Stat(path); err != nil {
		v.failf("%s must be the path of a PEM file, from the configuration's folder: %v", v.key, withoutPath(err))
	} else if info.IsDir() {
		v.failf("%s must be the path of a PEM file, not of a folder", v.key)
	}
	return path
}

func parseTopicLevel(text string) (string, string) {
	const longest = 256
	fits := text != "" && len(text) <= longest
	printable := !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) })
	ok := fits && printable && !strings.ContainsAny(text, "/+#")
	return text, unless(ok, "it is part of a topic, so it cannot be empty or hold /, + or #")
}

func parsePrefix(text string) (string, string) {
	const mostLevels = 16
	text = strings.TrimSuffix(text, "/")
	ok := strings.Count(text, "/") < mostLevels
	for level := range strings.SplitSeq(text, "/") {
		_, fix := parseTopicLevel(level)
		ok = ok && fix == ""
	}
	return text, unless(ok, "write topic levels without + or #, as in gatewayd or acme/plant-1")
}

func parseKeepalive(text string) (time.Duration, string) {
	d, fix := parseDuration(text, time.Second)
	return d, cmp.Or(fix, unless(d%time.Second == 0 && d <= math.MaxUint16*time.Second, "MQTT takes whole seconds, up to 18h"))
}

func parseRate(text string) (float64, string) {
	if on, ok := parseBoolean(text); ok && !on || strings.EqualFold(text, "none") {
		return 0, ""
	}
	rate, _ := parseNumber(text)
	return rate.Float(), unless(rate.Float() >= 1 && rate.Float() <= 1e9, "give messages a second, at least 1, or none")
}

// maxInflight leaves some of MQTT's 65,535 packet ids for subscriptions.
const maxInflight = 60_000

func parsePacketSize(text string) (int, string) {
	const least, most = 128, 256 << 20
	size, _ := parseSize(text)
	return int(size), unless(size >= least && size <= most, "give the broker's limit, from 128 bytes to 256MB, as in 8192 or 128KB")
}

func parseVersion(text string) (version MQTTVersion, fix string) {
	switch text {
	case "auto":
		return MQTTAuto, ""
	case "5", "5.0":
		return MQTT5, ""
	default:
		return MQTT311, unless(text == "3.1.1", "use auto, 5 or 3.1.1")
	}
}
