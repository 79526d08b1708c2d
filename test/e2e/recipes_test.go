package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"gatewayd/internal/tools/sim"
	"gatewayd/test/harness"
)

// recipe returns the first YAML under a heading of the consumers' page, and the JSON that it is said to give, as a pattern.
func recipe(t *testing.T, heading string) (yaml string, payload *regexp.Regexp) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(harness.Root(t), "docs/consumers.md"))
	harness.Must(t, err)
	_, section, _ := strings.Cut(string(page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	block := func(language string) string {
		_, text, _ := strings.Cut(section, "```"+language+"\n")
		text, _, _ = strings.Cut(text, "\n```")
		return text
	}
	return block("yaml"), regexp.MustCompile("^" + regexp.MustCompile(`\d{13}`).ReplaceAllLiteralString(regexp.QuoteMeta(block("json")), `\d{13}`) + "$")
}

func startRecipe(t *testing.T, yaml string) *harness.Client {
	t.Helper()
	port := harness.Port(t, sim.PortOptions{}, sim.NewSlave(1).Set(sim.Holdings, 0, 25))
	broker := harness.Mosquitto(t)
	mqtt := broker.Client()
	g := harness.Configure(t, "%s\nbuses: [{name: b, port: %q, timeout: 5s, devices: [{name: tank, driver: modbus, slave: 1, points: [%s]}]}]",
		strings.Replace(yaml, "tcp://broker.plant:1883", broker.URL, 1), port.Address(), "{name: level, register: 40001, scale: 0.1, writable: true}")
	g.Env = []string{"THINGSBOARD_TOKEN=token"}
	g.Start()
	return mqtt
}

func TestRecipesGiveTheDocumentedMessages(t *testing.T) {
	t.Parallel()
	for heading, topic := range map[string]string{"ThingsBoard": "v1/gateway/telemetry", "A unified namespace": "umh/v1/acme/busan/intake/tank/_historian"} {
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			yaml, want := recipe(t, heading)
			if got := startRecipe(t, yaml).Wait(topic, nil).Payload; !want.MatchString(got) {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
}

func TestTheRecipeForAnotherGatewaysTopics(t *testing.T) {
	t.Parallel()
	yaml, _ := recipe(t, "Another gateway's topics")
	mqtt := startRecipe(t, yaml)
	mqtt.WaitOnline()
	mqtt.WaitPayload("plant/tank/level/state", "2.5")
	mqtt.Publish("plant/tank/level/set", "3.1")
	mqtt.WaitPayload("plant/tank/level/state", "3.1")
}
