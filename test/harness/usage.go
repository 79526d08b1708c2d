package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Usage is what a running process has taken of the machine. It needs Linux.
type Usage struct {
	CPU time.Duration
	// Memory and PeakMemory are resident bytes. OwnMemory leaves out those of files, such as the program's.
	Memory, PeakMemory, OwnMemory int64
	// Files are what its descriptors lead to.
	Files []string
}

// Usage reads the process's figures from /proc.
func (p *Process) Usage() Usage {
	p.t.Helper()
	var usage Usage
	var err error
	usage.Memory = p.memory("VmRSS")
	usage.PeakMemory = p.memory("VmHWM")
	usage.OwnMemory = p.memory("RssAnon")
	usage.CPU, err = cpuTime(p.Pid())
	Must(p.t, err)
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.Pid())) // the pattern is valid
	for _, descriptor := range descriptors {
		if file, err := os.Readlink(descriptor); err == nil {
			usage.Files = append(usage.Files, file)
		}
	}
	return usage
}

// WaitPeakMemory waits for the process to exit, and returns its last peak. The kernel's
// own figure for an ended process is no use: it starts from the size of the parent.
func (p *Process) WaitPeakMemory() (peak int64) {
	for ; p.Running(); time.Sleep(time.Millisecond) {
		peak = max(peak, p.memory("VmHWM"))
	}
	return peak
}

// memory returns a figure of the process's status in bytes, or zero if it has ended.
func (p *Process) memory(figure string) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid()))
	for line := range strings.Lines(string(status)) {
		var kilobytes int64
		if _, err := fmt.Sscanf(line, figure+": %d", &kilobytes); err == nil {
			return kilobytes << 10
		}
	}
	return 0
}
