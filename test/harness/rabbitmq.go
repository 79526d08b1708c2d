package harness

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// RabbitMQ starts RabbitMQ with its MQTT plugin, on loopback alone. It takes messages of up to 16 KB.
// It is slow to start, so the test is skipped wherever rabbitmq-server is not on the PATH, in CI too.
func RabbitMQ(t *testing.T) *Broker {
	t.Helper()
	program, err := exec.LookPath("rabbitmq-server")
	if err != nil {
		t.Skip("needs rabbitmq-server on the PATH")
	}
	b := newBroker(t)
	dir := Dir(t)
	port := func() string {
		_, port, _ := net.SplitHostPort(FreeAddress(t))
		return port
	}
	settings := fmt.Sprintf("listeners.tcp = none\nmqtt.listeners.tcp.1 = %s\nmqtt.allow_anonymous = true\nmax_message_size = 16384\n"+
		"mqtt.max_packet_size_authenticated = 16384\ndistribution.listener.interface = 127.0.0.1\n", b.Address)
	Must(t, os.WriteFile(filepath.Join(dir, "rabbitmq.conf"), []byte(settings), 0o600))
	Must(t, os.WriteFile(filepath.Join(dir, "plugins"), []byte("[rabbitmq_mqtt].\n"), 0o600))
	// A port mapper of its own ends with the test. The one that Erlang would start is a daemon.
	env := append(os.Environ(), "HOME="+dir, "ERL_EPMD_ADDRESS=127.0.0.1", "ERL_EPMD_PORT="+port(), "RABBITMQ_DIST_PORT="+port(),
		"RABBITMQ_NODENAME=test@localhost", "RABBITMQ_CONFIG_FILE="+dir+"/rabbitmq.conf", "RABBITMQ_ENABLED_PLUGINS_FILE="+dir+"/plugins",
		"RABBITMQ_MNESIA_BASE="+dir, "RABBITMQ_LOG_BASE="+dir, "RABBITMQ_LOGS=-", "RABBITMQ_PID_FILE="+dir+"/pid")
	mapper := exec.Command("epmd")
	server := exec.Command(program)
	mapper.Env = env
	server.Env = env
	Spawn(t, mapper)
	b.Process = Spawn(t, server)
	if !Within(3*LongestWait, func() bool { return strings.Contains(b.Process.Stdout(), "Server startup complete") }) {
		t.Fatal("RabbitMQ does not start")
	}
	return b
}
