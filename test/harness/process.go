package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Process is a running program whose output is kept. If the test fails, the output is shown.
type Process struct {
	t              T
	cmd            *exec.Cmd
	stdout, stderr lockedBuffer
	exited         chan struct{}
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

// Command prepares gatewayd with arguments, and with none of the settings that
// a service manager may have left in the environment.
func Command(t T, arguments ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Binary(t), arguments...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0", "STATE_DIRECTORY=", "NOTIFY_SOCKET=", "WATCHDOG_USEC=", "WATCHDOG_PID=", "JOURNAL_STREAM=", "XDG_STATE_HOME="+Dir(t))
	return cmd
}

var crash = regexp.MustCompile(`(?m)^(WARNING: DATA RACE|panic: |fatal error: )`)

// Spawn starts any program. When the test ends it is stopped, and a panic or a data race in it fails the test.
func Spawn(t T, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	cmd.Stderr = &p.stderr
	cmd.WaitDelay = time.Second
	Must(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // the outcome is in ProcessState
		close(p.exited)
	}()
	t.Cleanup(p.finish)
	return p
}

func (p *Process) finish() {
	if p.cmd.Process.Signal(syscall.SIGTERM) != nil {
		p.Kill()
	}
	if !p.exitsWithin(LongestWait) {
		p.t.Errorf("%s did not stop on SIGTERM", p)
		// A Go program answers with its stacks.
		_ = p.cmd.Process.Signal(syscall.SIGQUIT)
		p.exitsWithin(time.Second)
		p.Kill()
	}
	log := p.Log()
	if at := crash.FindStringIndex(log); at != nil {
		p.t.Errorf("%s crashed or raced:\n%.8000s", p, log[at[0]:])
	} else if p.t.Failed() {
		p.t.Logf("%s: %s\n%s%s", p, p.cmd.ProcessState, tail(p.Stdout()), tail(log))
	}
}

func tail(text string) string {
	const most = 6000
	if len(text) > most {
		return "…" + text[len(text)-most:]
	}
	return text
}

func (p *Process) String() string {
	return strings.Join(append([]string{filepath.Base(p.cmd.Path)}, p.cmd.Args[1:]...), " ")
}

// Pid is the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stdout returns the standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Log returns the standard error so far.
func (p *Process) Log() string { return p.stderr.String() }

// WaitLog waits for a regular expression on standard error, and returns the match and its groups.
func (p *Process) WaitLog(pattern string) []string {
	p.t.Helper()
	return p.waitMatch(p.Log, pattern)
}

// WaitStdout is WaitLog for standard output.
func (p *Process) WaitStdout(pattern string) []string {
	p.t.Helper()
	return p.waitMatch(p.Stdout, pattern)
}

func (p *Process) waitMatch(text func() string, pattern string) (match []string) {
	p.t.Helper()
	expression := regexp.MustCompile(pattern)
	p.WaitUntil(fmt.Sprintf("the output %q", pattern), func() bool {
		match = expression.FindStringSubmatch(text())
		return match != nil
	})
	return match
}

// WaitUntil is Eventually, but gives up as soon as the process has exited.
func (p *Process) WaitUntil(what string, done func() bool) {
	p.t.Helper()
	Eventually(p.t, what, func() bool { return !p.Running() || done() })
	if !p.Running() && !done() {
		p.t.Fatalf("%s exited while the test waited for %s", p, what)
	}
}

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

func (p *Process) exitsWithin(limit time.Duration) bool {
	select {
	case <-p.exited:
		return true
	case <-time.After(limit):
		return false
	}
}

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	Must(p.t, p.cmd.Process.Signal(signal))
}

// Kill ends the process as a power cut would.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	<-p.exited
}

// Stop sends SIGTERM, and expects the exit code 0.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if code := p.Wait().Code; code != 0 {
		p.t.Errorf("%s: exit code %d after SIGTERM", p, code)
	}
}

// Outcome is how a program ended.
type Outcome struct {
	Stdout, Stderr string
	Code           int
	// CPU is user and system time together.
	CPU time.Duration
}

// Wait waits for the process to exit by itself.
func (p *Process) Wait() Outcome {
	p.t.Helper()
	if !p.exitsWithin(2 * LongestWait) {
		p.t.Fatalf("%s did not exit", p)
	}
	state := p.cmd.ProcessState
	return Outcome{Stdout: p.Stdout(), Stderr: p.Log(), Code: state.ExitCode(), CPU: state.UserTime() + state.SystemTime()}
}

// Run runs gatewayd with arguments to its end.
func Run(t T, arguments ...string) Outcome {
	t.Helper()
	return Spawn(t, Command(t, arguments...)).Wait()
}

// Expect ends the test unless the exit code is the one given, and fails it
// unless each regular expression is found in one of the two outputs.
func (o Outcome) Expect(t T, code int, patterns ...string) Outcome {
	t.Helper()
	if o.Code != code {
		t.Fatalf("exit code %d, want %d", o.Code, code)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(o.Stdout + o.Stderr) {
			t.Errorf("the output lacks %q", pattern)
		}
	}
	return o
}
