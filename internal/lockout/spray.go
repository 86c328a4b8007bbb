package lockout

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"maps"
	"math"
	"sync"
	"time"
)

// sprays notices one password being tried on many accounts of one source. It keeps only digests, under a key that dies
// with the process.
type sprays struct {
	mu        sync.Mutex
	key       []byte
	passwords map[string]*spray
}

type spray struct {
	// countsUntil has an entry for each account that the password has failed on.
	countsUntil map[string]time.Time
	barredUntil time.Time
}

func (s *sprays) digest(source, password string) string {
	mac := hmac.New(sha256.New, s.key)
	mac.Write([]byte(source + "\x00" + password))
	return string(mac.Sum(nil))
}

func (s *sprays) isBarred(source, password string, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.passwords) == 0 {
		return false
	}
	found := s.passwords[s.digest(source, password)]
	return found != nil && now.Before(found.barredUntil)
}

// add notes a failure on an account, unless the password is barred by now. The rule counts accounts.
func (s *sprays) add(source, password, account string, rule Rule, now time.Time) (wasBarred bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.passwords == nil {
		s.key, s.passwords = []byte(rand.Text()), map[string]*spray{}
	}
	weigh := func(one *spray) int {
		if now.Before(one.barredUntil) {
			return math.MaxInt32
		}
		maps.DeleteFunc(one.countsUntil, func(_ string, until time.Time) bool { return !until.After(now) })
		return len(one.countsUntil)
	}
	makeRoom(s.passwords, weigh)
	digest := s.digest(source, password)
	one := cmp.Or(s.passwords[digest], &spray{countsUntil: map[string]time.Time{}})
	if s.passwords[digest] = one; now.Before(one.barredUntil) {
		return true
	}
	if one.countsUntil[account] = now.Add(rule.Window); weigh(one) >= rule.Failures {
		one.barredUntil = now.Add(rule.Window)
	}
	return false
}
