package spool

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"

	"gatewayd/internal/host/state"
)

// A segment is one bbolt file, which holds the samples from first up to end.
// Its name is the number of the first that is still wanted. Its one bucket holds
// blocks under their first numbers, and has end for its sequence.
//
// Many small files, unlike one large one, keep the memory map small, give the
// disk back as they drain, and confine damage.
type segment struct {
	dir        string
	first, end uint64
	size       int64
	damaged    bool
	// db is nil once the segment is sealed; then it is never written again.
	db *bolt.DB
	// file is the one that db has open, and written is its time after the last commit.
	file    *os.File
	written time.Time
}

const (
	segmentSuffix = ".db"
	// Without a timeout bbolt waits for a file's lock for ever.
	lockTimeout = 100 * time.Millisecond
)

var bucketName = []byte("samples")

func (g *segment) name() string { return fmt.Sprintf("%020d%s", g.first, segmentSuffix) }

func (g *segment) path() string { return filepath.Join(g.dir, g.name()) }

// parseSegmentName is the reverse of name. It leaves room for numbering to go on.
func parseSegmentName(name string) (first uint64, ok bool) {
	digits, ok := strings.CutSuffix(name, segmentSuffix)
	first, err := strconv.ParseUint(digits, 10, 62)
	return first, ok && len(digits) == 20 && err == nil
}

var errPanicked = errors.New("the file is damaged")

// guard turns into an error what bbolt does on a damaged or shortened file: it
// panics, or reads past the end of its memory map.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errPanicked, cause)
		}
	}()
	return use()
}

// inspect learns the end of a segment that an earlier run wrote.
func (g *segment) inspect() error {
	return guard(func() error {
		db, err := bolt.Open(g.path(), 0, &bolt.Options{ReadOnly: true, Timeout: lockTimeout})
		if err != nil {
			return err
		}
		defer db.Close()
		return db.View(func(tx *bolt.Tx) error {
			if tx.Size() > g.size {
				return errors.New("the file is cut short")
			}
			bucket := tx.Bucket(bucketName)
			if bucket == nil {
				return errors.New("the file holds no samples")
			}
			// bbolt has no checksum over the sequence, and a byte holds far fewer samples than this.
			if end := bucket.Sequence(); end < g.first || end-g.first > uint64(g.size)*1024 {
				return errors.New("the count of samples is damaged")
			}
			g.end = bucket.Sequence()
			return nil
		})
	})
}

// blocks reads a sealed segment. It goes by the blocks' own checksums, not by
// bbolt's pages, which have none: so damage costs only the blocks that it hits,
// and cannot send the reader round in circles.
func (g *segment) blocks() ([]block, error) {
	file, err := os.ReadFile(g.path())
	return findBlocks(file), err
}

// extend takes in the valid blocks that go on from the stated end. That end is too
// low if it is damaged, or if bbolt has fallen back on the commit before the last.
func (g *segment) extend() {
	blocks, _ := g.blocks() // an error shows again when the segment is read
	for _, b := range blocks {
		if b.first() <= g.end {
			g.end = max(g.end, b.end())
		}
	}
}

func (g *segment) create(pageSize int) error {
	if err := os.MkdirAll(g.dir, 0o700); err != nil {
		return err
	}
	openFile := func(path string, flags int, mode os.FileMode) (_ *os.File, err error) {
		g.file, err = os.OpenFile(path, flags|os.O_EXCL, mode)
		return g.file, err
	}
	db, err := bolt.Open(g.path(), 0o600, &bolt.Options{
		Timeout:      lockTimeout,
		PageSize:     pageSize,
		NoStatistics: true,
		OpenFile:     openFile,
	})
	if err != nil {
		return err
	}
	// By default bbolt grows a file in leaps, which would count against the cap.
	db.AllocSize = 0
	g.db = db
	state.SyncFolder(g.dir)
	return nil
}

// write commits blocks, of which the first may replace its own shorter draft.
func (g *segment) write(blocks []block, pageSize int) error {
	end := blocks[len(blocks)-1].end()
	err := guard(func() error {
		if g.db == nil {
			if err := g.create(pageSize); err != nil {
				return err
			}
		}
		return g.db.Update(func(tx *bolt.Tx) error {
			bucket, err := tx.CreateBucketIfNotExists(bucketName)
			if err != nil {
				return err
			}
			bucket.FillPercent = 1
			for _, b := range blocks {
				if err := bucket.Put(b[8:16], b); err != nil {
					return err
				}
			}
			return bucket.SetSequence(end)
		})
	})
	if errors.Is(err, errPanicked) {
		// bbolt may still hold its locks, and Close would wait for them for ever. Its memory map is given up.
		_ = g.file.Close()
		g.db = nil
	}
	if err != nil {
		return err
	}
	// A file that was deleted under us takes writes, and keeps none.
	info, err := os.Stat(g.path())
	if err != nil {
		return err
	}
	g.end = end
	g.size = info.Size()
	g.written = info.ModTime()
	return nil
}

// touched reports whether something else has changed an open segment. bbolt trusts
// its pages, and a commit to garbled ones can run until memory is gone.
func (g *segment) touched() bool {
	info, err := os.Stat(g.path())
	return err != nil || info.Size() != g.size || !info.ModTime().Equal(g.written)
}

func (g *segment) seal() {
	if g.db != nil {
		_ = guard(g.db.Close) // every commit has been synced
		g.db = nil
	}
}

// advance notes that the samples before first are no longer wanted. If that
// fails, the worst outcome is that they are sent twice.
func (g *segment) advance(first uint64) {
	renamed := segment{dir: g.dir, first: first}
	if _, err := os.Lstat(renamed.path()); err != nil && os.Rename(g.path(), renamed.path()) == nil {
		g.first = first
	}
}
