package guess

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"math"
	"sync"
	"time"
)

// sprays notices one password being tried on many accounts. It keeps only digests, under a key that dies with the process.
type sprays struct {
	mu        sync.Mutex
	key       []byte
	passwords map[string]*spray
}

type spray struct {
	failed      map[string]time.Time // by account
	barredUntil time.Time
}

func (s *sprays) digest(password string) string {
	mac := hmac.New(sha256.New, s.key)
	mac.Write([]byte(password))
	return string(mac.Sum(nil))
}

func (s *sprays) isBarred(password string, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.passwords) == 0 {
		return false
	}
	found := s.passwords[s.digest(password)]
	return found != nil && now.Before(found.barredUntil)
}

// add notes a failure, unless the password is barred by now. rule counts accounts.
func (s *sprays) add(password, account string, rule Rule, now time.Time) (barred bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.passwords == nil {
		s.key, s.passwords = []byte(rand.Text()), map[string]*spray{}
	}
	weigh := func(one *spray) int {
		if now.Before(one.barredUntil) {
			return math.MaxInt32
		}
		maps.DeleteFunc(one.failed, func(_ string, at time.Time) bool { return now.Sub(at) >= rule.Window })
		return len(one.failed)
	}
	if len(s.passwords) >= maxRemembered {
		for _, digest := range lightest(s.passwords, weigh) {
			delete(s.passwords, digest)
		}
	}
	digest := s.digest(password)
	if s.passwords[digest] == nil {
		s.passwords[digest] = &spray{failed: map[string]time.Time{}}
	}
	one := s.passwords[digest]
	if now.Before(one.barredUntil) {
		return true
	}
	if one.failed[account] = now; weigh(one) >= rule.Failures {
		one.barredUntil = now.Add(rule.Window)
		clear(one.failed)
	}
	return false
}
