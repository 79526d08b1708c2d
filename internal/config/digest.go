package config

import (
	"crypto/sha256"
	"encoding/binary"

	"gopkg.in/yaml.v3"
)

// Digest is the same for two parts of a file that say the same, wherever they stand and whether or not through an alias.
type Digest [sha256.Size]byte

// digester sums up the nodes that a reader visits, which are all that a part's meaning follows from.
type digester struct {
	active  bool
	pending []byte
}

func (d *digester) of(read func()) Digest {
	d.active = true
	d.pending = d.pending[:0]
	read()
	d.active = false
	return sha256.Sum256(d.pending)
}

func (d *digester) add(n *yaml.Node) {
	const mostPending = 64 << 10
	if !d.active {
		return
	}
	if len(d.pending) > mostPending {
		sum := sha256.Sum256(d.pending)
		d.pending = append(d.pending[:0], sum[:]...)
	}
	d.pending = append(d.pending, byte(n.Kind), byte(n.Style))
	d.pending = binary.AppendUvarint(d.pending, uint64(len(n.Content)))
	d.addText(n.Tag)
	d.addText(n.Value)
}

func (d *digester) addText(text string) {
	d.pending = binary.AppendUvarint(d.pending, uint64(len(text)))
	d.pending = append(d.pending, text...)
}
