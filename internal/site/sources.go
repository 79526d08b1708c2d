package site

import (
	"crypto/sha256"
	"encoding/hex"
	"os"
	"path/filepath"
	"sync"

	"gatewayd/internal/config"
)

// Source is a file that a site was compiled from.
type Source struct {
	// Path is absolute.
	Path string
	// Hash is the SHA-256 of the text that was compiled, as sha256sum prints it.
	Hash string

	mu sync.Mutex
	// seen is the file as it was when differs was found, so that a status need not read it again.
	seen    os.FileInfo
	differs bool
}

func newSource(path string, text []byte) *Source {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return &Source{Path: path, Hash: hashOf(text)}
}

func hashOf(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:])
}

// Differs reports whether the file now has another text, or cannot be read.
func (s *Source) Differs() bool {
	now, err := os.Stat(s.Path)
	if err != nil {
		return true
	}
	// To read a pipe would wait for its writer.
	if !now.Mode().IsRegular() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	sameFile := s.seen != nil && os.SameFile(s.seen, now)
	untouched := sameFile && s.seen.Size() == now.Size() && s.seen.ModTime().Equal(now.ModTime())
	if !untouched {
		text, err := config.ReadFile(s.Path)
		if err != nil {
			return true
		}
		s.seen = now
		s.differs = hashOf(text) != s.Hash
	}
	return s.differs
}

// Hash is the start of the SHA-256 of the configuration file's text.
func (s *Site) Hash() string {
	if len(s.Sources) == 0 {
		return ""
	}
	return s.Sources[0].Hash[:12]
}

// ChangedFiles returns the paths of the sources that differ on the disk.
func (s *Site) ChangedFiles() (paths []string) {
	for _, source := range s.Sources {
		if source.Differs() {
			paths = append(paths, source.Path)
		}
	}
	return paths
}
