package ldap

import (
	"crypto/sha256"
	"sync"
)

// digest stands for a list of texts.
type digest [16]byte

func digestOf(texts ...string) digest {
	var room [256]byte
	joined := room[:0]
	for _, text := range texts {
		joined = append(append(joined, text...), 0)
	}
	sum := sha256.Sum256(joined)
	return digest(sum[:len(digest{})])
}

// ledger keeps a small value for each of many people. With no pointer in the value, the garbage collector never reads
// it, where an LRU list of the same size would slow every login. When full, it forgets anyone. Its zero value is ready.
type ledger[Value comparable] struct {
	mu     sync.Mutex
	values map[digest]Value
}

func (l *ledger[Value]) get(key digest) Value {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.values[key]
}

func (l *ledger[Value]) put(key digest, value Value) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.values == nil {
		l.values = map[digest]Value{}
	}
	if _, has := l.values[key]; !has && len(l.values) >= maxRemembered {
		for other := range l.values {
			delete(l.values, other)
			break
		}
	}
	l.values[key] = value
}
