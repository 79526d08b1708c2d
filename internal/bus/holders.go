package bus

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Holders names the other processes that have a serial port open, as far as /proc shows them to this user.
// Whoever has the master of a pty is its far end, and is left out.
func Holders(path string) []string {
	// Links are compared, not followed: to stat another process's file may hang on a dead mount.
	target, err := filepath.EvalSymlinks(path)
	if err == nil {
		target, err = filepath.Abs(target)
	}
	if err != nil {
		return nil
	}
	// Another user's files are not ours to see. Its lock file is, and so is its controlling terminal, as a getty has it.
	lock, _ := os.ReadFile("/var/lock/LCK.." + filepath.Base(target))
	device := deviceNumber(target)
	var found []string
	processes, _ := os.ReadDir("/proc") // elsewhere than on Linux, none
	for _, process := range processes {
		pid, err := strconv.Atoi(process.Name())
		if err != nil || pid == os.Getpid() {
			continue
		}
		folder := filepath.Join("/proc", process.Name())
		name, terminal := processOf(folder)
		holds, farEnd := openFilesOf(folder, target)
		isItsTerminal := device != 0 && terminal == device
		hasTheLock := strings.TrimSpace(string(lock)) == process.Name()
		usesIt := holds || isItsTerminal || hasTheLock
		if usesIt && !farEnd {
			found = append(found, fmt.Sprintf("%q (pid %d)", name, pid))
		}
	}
	return found
}

// processOf reads a process's name and the device number of its controlling terminal.
func processOf(folder string) (name string, terminal uint64) {
	content, _ := os.ReadFile(filepath.Join(folder, "stat")) // it may have ended
	stat := string(content)
	start := strings.IndexByte(stat, '(')
	end := strings.LastIndexByte(stat, ')')
	if start < 0 || end < start {
		return "", 0
	}
	// After the name come the state, the parent, the group, the session and the terminal.
	if fields := strings.Fields(stat[end+1:]); len(fields) > 4 {
		terminal, _ = strconv.ParseUint(fields[4], 10, 64)
	}
	return stat[start+1 : end], terminal
}

func openFilesOf(folder, port string) (holds, farEnd bool) {
	pty, isPty := strings.CutPrefix(port, "/dev/pts/")
	files, _ := os.ReadDir(filepath.Join(folder, "fd"))
	for _, file := range files {
		link, _ := os.Readlink(filepath.Join(folder, "fd", file.Name()))
		holds = holds || link == port
		if isPty && filepath.Base(link) == "ptmx" {
			// Older kernels do not say which pty it is.
			info, _ := os.ReadFile(filepath.Join(folder, "fdinfo", file.Name()))
			_, index, told := strings.Cut(string(info), "tty-index:\t")
			farEnd = farEnd || !told || strings.HasPrefix(index, pty+"\n")
		}
	}
	return holds, farEnd
}
