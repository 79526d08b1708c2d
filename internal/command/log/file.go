package commandlog

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"gatewayd/internal/host/state"
)

// Each file begins with this line. Then every line is a record, as JSON.
const header = `{"version":1}` + "\n"

// record is an entry with its number, which keeps the order when the clock steps back.
type record struct {
	Number uint64 `json:"n"`
	Entry
}

// file is one kind of entries: the newest in name.jsonl, and those before in name.1.jsonl.
type file struct {
	name  string
	limit int64
}

// Commands that were not sent have files of their own, so that a flood of them cannot push out the writes.
var files = [2]file{{"commands-sent", 4 << 20}, {"commands-unsent", 512 << 10}}

func (f file) paths(in state.Folder) (older, newer string) {
	return in.File(f.name + ".1.jsonl"), in.File(f.name + ".jsonl")
}

// append adds whole lines, or on an error none.
func (f file) append(in state.Folder, lines []byte) error {
	older, newer := f.paths(in)
	if info, err := os.Stat(newer); err == nil && info.Size()+int64(len(lines)) > f.limit {
		if err := os.Rename(newer, older); err != nil {
			return err
		}
	}
	out, err := in.Open(filepath.Base(newer), os.O_RDWR|os.O_CREATE|os.O_APPEND)
	if err != nil {
		return err
	}
	defer out.Close()
	size, err := out.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	last := []byte{0}
	if size == 0 {
		lines = append([]byte(header), lines...)
	} else if _, err := out.ReadAt(last, size-1); err != nil || last[0] != '\n' {
		// A power cut has torn the last line.
		lines = append([]byte("\n"), lines...)
	}
	if _, err := out.Write(lines); err != nil {
		return errors.Join(err, out.Truncate(size))
	}
	return out.Sync()
}

// parse passes over lines that are torn or damaged.
func parse(text []byte, each func(record)) {
	for line := range bytes.Lines(text) {
		var r record
		if json.Unmarshal(line, &r) == nil && r.Status != "" {
			each(r)
		}
	}
}

func readFiles(from state.Folder, each func(record)) error {
	for _, f := range files {
		older, newer := f.paths(from)
		for _, path := range []string{older, newer} {
			text, err := os.ReadFile(path)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			parse(text, each)
		}
	}
	return nil
}

// lastNumber looks only at the end of each newest file.
func lastNumber(in state.Folder) (last uint64) {
	for _, f := range files {
		_, newer := f.paths(in)
		file, err := os.Open(newer)
		if err != nil {
			continue
		}
		// A short file is read from its start.
		_, _ = file.Seek(-128<<10, io.SeekEnd)
		text, _ := io.ReadAll(file)
		_ = file.Close()
		parse(text, func(r record) { last = max(last, r.Number) })
	}
	return last
}

// Read returns the entries in a state folder, oldest first.
func Read(from state.Folder, filter Filter) ([]Entry, error) { return read(from, filter, nil) }

func read(from state.Folder, filter Filter, unwritten []byte) ([]Entry, error) {
	var records []record
	keep := func(r record) {
		if filter.matches(r.Entry) {
			records = append(records, r)
		}
	}
	err := readFiles(from, keep)
	parse(unwritten, keep)
	slices.SortStableFunc(records, func(a, b record) int { return cmp.Compare(a.Number, b.Number) })
	// A record may have reached the disk while it was being read.
	records = slices.CompactFunc(records, func(a, b record) bool { return a.Number == b.Number && a.Time.Equal(b.Time.Time) })
	entries := make([]Entry, len(records))
	for i, r := range records {
		entries[i] = r.Entry
	}
	return entries, err
}
