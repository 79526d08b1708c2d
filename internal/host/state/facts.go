package state

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"
)

const (
	factsFile = "facts"
	// sidePrefix begins the name of a tool's own file.
	sidePrefix = factsFile + "-"
)

var errTooLarge = errors.New("it is too large to be stored")

// Facts is what the gateway remembers across a restart. There is one policy for all of them:
//
//   - A change is written at once, in place, into room that was taken beforehand. So it outlasts a kill, also on a full disk.
//   - It is synced within syncAfter. Whoever must have it outlast a power cut calls Sync before acting.
//
// Changing and reading facts never waits for the disk. Until Start, changes stay in memory.
type Facts struct {
	folder Folder
	name   string
	log    *zap.Logger

	// mu is never held during I/O.
	mu    sync.Mutex
	pages []*page
	// room is how many pages the file is long enough for.
	room int
	// homes has the pages with an entry of each key. The last has the fact.
	// It stays in those that it has outgrown, since a power cut may come before the new page is on the disk.
	homes map[string][]*page
	// number is that of the last write of a slot.
	number uint64
	// retired are files whose facts have been taken over. Each goes once its own are synced.
	retired []*retiredFile
	// adopting, unless nil, is the file whose facts are being put.
	adopting *retiredFile
	// spent are retired files whose facts hold no longer. They go even if the sync fails.
	spent []string
	keeper
}

func newFacts(folder Folder, name string, log *zap.Logger) *Facts {
	f := &Facts{name: name, log: log, homes: map[string][]*page{}, keeper: newKeeper()}
	f.open, f.giveUp = context.WithCancel(context.Background())
	f.folder = folder.Until(f.open)
	return f
}

// NoFacts are kept in memory alone.
func NoFacts() *Facts { return newFacts(Folder{}, factsFile, zap.NewNop()) }

// ReadFacts reads what earlier runs have left, and writes nothing. It logs what it cannot read.
func ReadFacts(folder Folder, log *zap.Logger) *Facts {
	f := newFacts(folder, factsFile, log)
	if folder.Path == "" {
		return f
	}
	f.read()
	for _, name := range folder.Names(sidePrefix + "*") {
		side := newFacts(folder, name, log)
		side.read()
		if side.found == nil {
			continue
		}
		f.retire(name, func() {
			for key := range side.homes {
				_ = f.put(key, entry{value: side.get(key)}) // it has fitted a page before
			}
		})
	}
	return f
}

// SideFacts are for a tool, which must leave the daemon's file alone. The next daemon takes over what is left of them.
// A later tool that gives the same name goes on with them.
func SideFacts(folder Folder, name string, log *zap.Logger) *Facts {
	f := newFacts(folder, sidePrefix+name, log)
	if folder.Path != "" {
		f.read()
	}
	return f
}

func (f *Facts) read() {
	path := f.folder.File(f.name)
	damaged, err := f.readPages(path)
	if errors.Is(err, fs.ErrNotExist) {
		return
	} else if err != nil {
		f.log.Error("cannot read what the last run remembered; totals, windows, alarms, pauses, pulses and the ids of triggers are lost",
			zap.String("file", path), zap.String("kept_as", path+unreadSuffix), zap.Error(err))
		f.pages = nil
		return
	}
	if damaged > 0 {
		f.log.Warn("parts of a file are damaged; any totals, windows, alarms, pauses, pulses or ids of triggers in them are lost",
			zap.String("file", path), zap.Int("parts", damaged))
	}
	for _, p := range f.pages {
		for key, e := range p.entries {
			if other := f.home(key); other != nil && other.entries[key].moves >= e.moves {
				p.remove(key)
				continue
			} else if other != nil {
				other.remove(key)
			}
			f.homes[key] = []*page{p}
		}
	}
}

func (f *Facts) readPages(path string) (damaged int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	stored := make([]byte, pageSize)
	for {
		clear(stored)
		if size, err := io.ReadFull(file, stored); size == 0 && errors.Is(err, io.EOF) {
			break
		} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, err
		}
		p, number, err := decodePage(stored)
		if err != nil {
			return 0, err
		}
		if number == 0 && bytes.Count(stored, []byte{0}) < pageSize {
			damaged++
			p.dirty = true
		}
		f.number = max(f.number, number)
		f.pages = append(f.pages, p)
	}
	if f.found, err = file.Stat(); err != nil {
		return 0, err
	}
	f.room = int(f.found.Size() / pageSize)
	return damaged, nil
}

func (f *Facts) home(key string) *page {
	if homes := f.homes[key]; homes != nil {
		return homes[len(homes)-1]
	}
	return nil
}

func (f *Facts) get(key string) []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	if p := f.home(key); p != nil {
		return p.entries[key].value
	}
	return nil
}

func (f *Facts) put(key string, next entry) error {
	value := next.value
	size := entrySize(key, value)
	if size > fillLimit {
		return errTooLarge
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.adopting != nil {
		f.adopting.keys = append(f.adopting.keys, key)
	}
	if p := f.home(key); p != nil {
		old := p.entries[key]
		if bytes.Equal(old.value, value) {
			return nil
		}
		next.moves = old.moves
		if p.used+len(value)-len(old.value) <= pageRoom {
			p.set(key, next)
			f.noteChange()
			return nil
		}
		next.moves++
	}
	kept := f.keptPage()
	index := slices.IndexFunc(f.pages, func(p *page) bool {
		if next.many && p == kept {
			return p.used+size <= fillLimit-keptRoom
		}
		return p.used+size <= fillLimit
	})
	if index < 0 {
		index = len(f.pages)
		f.pages = append(f.pages, newPage())
	}
	f.pages[index].set(key, next)
	f.homes[key] = append(f.homes[key], f.pages[index])
	f.noteChange()
	return nil
}

// keptPage needs the lock. It returns the page of which the many facts must leave a part, or nil while the file has a page to spare.
// That is the last that can, so that they fill as few pages as possible: each page in use wears the flash.
func (f *Facts) keptPage() *page {
	// A file that is yet to be made may get only one.
	room := max(f.room, 1)
	if room > len(f.pages) {
		return nil
	}
	for _, p := range slices.Backward(f.pages[:room]) {
		if p.used <= fillLimit-keptRoom {
			return p
		}
	}
	return nil
}

func (f *Facts) remove(key string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.homes[key] {
		p.remove(key)
		f.noteChange()
	}
	delete(f.homes, key)
}

// Kind is one kind of fact, stored as JSON. Its name is stored too: a new meaning needs a new name.
type Kind[T any] struct {
	Name string
	// Many is for facts of which a site may have thousands, and for which nobody waits in Sync.
	// On a disk without room for them all, they leave some to the others, and fail no Sync.
	Many bool
}

func (k Kind[T]) key(of string) string { return k.Name + "/" + of }

// Put sets a fact. One that cannot be stored, as it is larger than 3 KB, is also logged.
func (k Kind[T]) Put(in *Facts, key string, fact T) error {
	value, err := json.Marshal(fact)
	if err == nil {
		err = in.put(k.key(key), entry{value: value, many: k.Many})
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", k.key(key), err)
		in.log.Warn("a restart will forget something", zap.Error(err))
	}
	return err
}

// Delete forgets a fact, if there is one.
func (k Kind[T]) Delete(from *Facts, key string) { from.remove(k.key(key)) }

// Get returns a fact, if there is one.
func (k Kind[T]) Get(from *Facts, key string) (fact T, found bool) {
	value := from.get(k.key(key))
	found = value != nil && json.Unmarshal(value, &fact) == nil
	return fact, found
}

// Keys lists the facts of this kind, in order.
func (k Kind[T]) Keys(in *Facts) (keys []string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	prefix := k.key("")
	for whole := range in.homes {
		if key, ours := strings.CutPrefix(whole, prefix); ours {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// Keep forgets the facts of this kind that are not wanted.
func (k Kind[T]) Keep(in *Facts, wanted func(key string) bool) {
	for _, key := range k.Keys(in) {
		if !wanted(key) {
			k.Delete(in, key)
		}
	}
}
