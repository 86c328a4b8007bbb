// Package ledger remembers a small value for each of many people, cheaply.
package ledger

import (
	"crypto/sha256"
	"sync"
)

// Size bounds a ledger, and each cache that stands beside one.
const Size = 50_000

// Key stands for a list of texts.
type Key [16]byte

// KeyOf returns the key of these texts, in this order.
func KeyOf(texts ...string) Key {
	var room [256]byte
	joined := room[:0]
	for _, text := range texts {
		joined = append(append(joined, text...), 0)
	}
	sum := sha256.Sum256(joined)
	return Key(sum[:len(Key{})])
}

// Ledger keeps a small value for each of many people. With no pointer in the value, the garbage collector never reads
// it, where an LRU list of the same size would slow every login. When full, it forgets anyone. Its zero value is ready.
type Ledger[Value comparable] struct {
	mu     sync.Mutex
	values map[Key]Value
}

// Get returns the zero value for an unknown key.
func (l *Ledger[Value]) Get(key Key) Value {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.values[key]
}

// Put stores a value.
func (l *Ledger[Value]) Put(key Key, value Value) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.values == nil {
		l.values = map[Key]Value{}
	}
	if _, has := l.values[key]; !has && len(l.values) >= Size {
		for other := range l.values {
			delete(l.values, other)
			break
		}
	}
	l.values[key] = value
}
