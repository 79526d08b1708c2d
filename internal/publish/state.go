package publish

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"
	"strings"

	"go.uber.org/zap"
)

const retainedFile = "retained.gz"

// retainedList remembers on which topics the gateway has left retained messages,
// so that it can clear those of removed points. Asking the broker instead would
// need rights that an ACL may deny, and could not tell whose a topic is. The file
// is only written when the list changes. The outbox's lock guards the fields.
type retainedList struct {
	path string
	log  *zap.Logger

	// owner is the gateway's <prefix>/<id>. A list made under another is not used:
	// it may have come with a cloned disk, from a gateway that is still running.
	owner string
	owned iter.Seq[string]
	// obsolete is the topics that are to be cleared.
	obsolete delivery[string]
	// changed is true if the file lacks some of owned, and savedObsolete if it has more.
	changed, savedObsolete bool
}

// set takes the topics that are now in use, and has those cleared that no longer are.
func (r *retainedList) set(owner string, owned iter.Seq[string]) {
	var before iter.Seq[string]
	switch {
	case r.owned == nil:
		before = r.load(owner)
	case r.owner == owner:
		before = r.owned
	default:
		before = slices.Values[[]string](nil)
		r.obsolete = delivery[string]{}
	}
	// Hashes take a tenth of the memory of the topics.
	seed := maphash.MakeSeed()
	inUse := map[uint64]struct{}{}
	for topic := range owned {
		inUse[maphash.String(seed, topic)] = struct{}{}
	}
	var obsolete []string
	kept := func(topic string) bool {
		_, ok := inUse[maphash.String(seed, topic)]
		if !ok {
			obsolete = append(obsolete, topic)
		}
		return ok
	}
	r.obsolete.rewind()
	for _, topic := range r.obsolete.waiting.all() {
		kept(topic)
	}
	known := 0
	for topic := range before {
		if kept(topic) {
			known++
		}
	}
	r.obsolete.waiting = queue[string]{items: obsolete}
	r.owner = owner
	r.owned = owned
	r.changed = r.changed || known != len(inUse)
	r.savedObsolete = r.savedObsolete || len(obsolete) > 0
}

// reload takes in the list of a state folder that has replaced the first, and has the file written again.
func (r *retainedList) reload() {
	owned := r.owned
	r.owned = nil
	r.changed = true
	r.set(r.owner, owned)
}

// load returns the topics in the file, if it is valid and this owner's.
func (r *retainedList) load(owner string) iter.Seq[string] {
	text, err := readGzip(r.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.log.Warn("cannot read the list of retained topics; those of points removed before this start stay on the broker",
			zap.String("file", r.path), zap.Error(err))
	}
	text, ours := strings.CutPrefix(text, owner+"\n")
	return func(yield func(string) bool) {
		for line := range strings.Lines(text) {
			// A clone lets go of the whole text.
			if !ours || !yield(strings.Clone(strings.TrimSuffix(line, "\n"))) {
				return
			}
		}
	}
}

func readGzip(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	inflated, err := gzip.NewReader(file)
	if err != nil {
		return "", err
	}
	var text strings.Builder
	if _, err := io.Copy(&text, inflated); err != nil {
		return "", err
	}
	return text.String(), nil
}

func (r *retainedList) toSave() []iter.Seq[string] {
	if !r.changed && (!r.savedObsolete || r.obsolete.len() > 0) {
		return nil
	}
	obsolete := slices.Clone(r.obsolete.waiting.all())
	for _, sent := range r.obsolete.sent.all() {
		obsolete = append(obsolete, sent.item)
	}
	r.changed = false
	r.savedObsolete = len(obsolete) > 0
	return []iter.Seq[string]{slices.Values([]string{r.owner}), r.owned, slices.Values(obsolete)}
}

// saveRetained writes the file if it is out of date.
func (w *spoolWriter) saveRetained() {
	content := w.outbox.retainedToSave()
	if content == nil {
		return
	}
	err := w.folder.Replace(retainedFile, func(file io.Writer) error {
		// The simplest compression needs the least memory. A bufio.Writer keeps its first error.
		deflated, _ := gzip.NewWriterLevel(file, gzip.HuffmanOnly)
		lines := bufio.NewWriter(deflated)
		for _, topics := range content {
			for topic := range topics {
				fmt.Fprintln(lines, topic)
			}
		}
		return errors.Join(lines.Flush(), deflated.Close())
	})
	if err != nil {
		w.log.Warn("cannot save the list of retained topics; those of points removed before the next start will stay on the broker", zap.Error(err))
	}
}
