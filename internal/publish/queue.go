package publish

import "math"

// queue is first in, first out. The zero value is empty.
type queue[T any] struct {
	items []T
	head  int
}

func (q *queue[T]) len() int { return len(q.items) - q.head }

// all returns the items, oldest first, until the next change.
func (q *queue[T]) all() []T { return q.items[q.head:] }

func (q *queue[T]) first() *T { return &q.items[q.head] }

func (q *queue[T]) push(item T) {
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		count := copy(q.items, q.all())
		clear(q.items[count:])
		q.items = q.items[:count]
		q.head = 0
	}
	q.items = append(q.items, item)
}

func (q *queue[T]) pop() T {
	var none T
	item := q.items[q.head]
	q.items[q.head] = none
	q.head++
	if q.head == len(q.items) {
		q.items = q.items[:0]
		q.head = 0
		// A burst must not pin its memory for good.
		if cap(q.items) > 4096 {
			q.items = nil
		}
	}
	return item
}

// receipt is an item that went in the connection's messages after one number, up to another.
type receipt[T any] struct {
	item        T
	after, last uint64
	// each is true if each of the item's samples has one of these messages, in order.
	each bool
	// withheld is true if the format has kept some of it back. All of it then counts as refused.
	withheld bool
}

// delivery follows items from waiting, through sent, to confirmed.
type delivery[T any] struct {
	waiting queue[T]
	sent    queue[receipt[T]]
}

func (l *delivery[T]) len() int { return l.waiting.len() + l.sent.len() }

// confirm takes out the items whose messages are all confirmed.
func (l *delivery[T]) confirm(messages uint64, each func(receipt[T])) {
	for l.sent.len() > 0 && l.sent.first().last <= messages {
		each(l.sent.pop())
	}
}

// oldest is the number after which the messages of the unconfirmed items begin.
func (l *delivery[T]) oldest() uint64 {
	if l.sent.len() == 0 {
		return math.MaxInt64
	}
	return l.sent.first().after
}

// rewind makes the items that were sent wait again, in their old order.
func (l *delivery[T]) rewind() {
	if l.sent.len() == 0 {
		return
	}
	items := make([]T, 0, l.len())
	for l.sent.len() > 0 {
		items = append(items, l.sent.pop().item)
	}
	l.waiting = queue[T]{items: append(items, l.waiting.all()...)}
}
