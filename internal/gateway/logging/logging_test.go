package logging

import (
	"bufio"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"gatewayd/internal/config"
)

func TestEachDestinationGetsItsForm(t *testing.T) {
	entry := zapcore.Entry{Level: zap.WarnLevel, Time: time.Date(2026, 3, 1, 8, 15, 30, 0, time.UTC), Message: "down"}
	const fields, asJSON = `{"device": "a\n<0>b"}`, `{"level":"warn","ts":"2026-03-01T08:15:30.000Z","msg":"down","device":"a\n<0>b"}`
	for _, c := range []struct {
		format            string
		journal, terminal bool
		want              string
	}{
		{"", true, false, "<4>down " + fields},
		{"", false, true, "2026-03-01 08:15:30.000 WARN down " + fields},
		{"", false, false, asJSON},
		{"json", true, false, asJSON},
	} {
		line, err := encoderFor(c.format, c.journal, c.terminal).Clone().EncodeEntry(entry, []zap.Field{zap.String("device", "a\n<0>b")})
		if err != nil || line.String() != c.want+"\n" {
			t.Errorf("%+v gave %q, %v", c, line, err)
		}
	}
}

func TestABlockedLogStallsNobodyAndSaysWhatItDropped(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	defer reader.Close()
	logs := New(config.Log{Level: "info"}, writer)
	defer logs.Close()
	for range 3 * backlog {
		logs.Logger.Info(strings.Repeat("x", 100))
	}
	for lines, n := bufio.NewScanner(reader), 0; n < backlog && lines.Scan(); n++ {
		if strings.Contains(lines.Text(), "log lines were dropped") {
			return
		}
	}
	t.Error("no line tells of the drops")
}
