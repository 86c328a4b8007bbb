package lockout

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"math"
	"slices"
	"sync"
	"time"
)

// sprays notices one password being tried on many accounts. It keeps only digests, under a key that dies with the
// process.
type sprays struct {
	mu        sync.Mutex
	key       []byte
	passwords map[string]*spray
}

type spray struct {
	failed      []Failure // one for each account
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
func (s *sprays) add(password string, who Who, rule Rule, now time.Time) (barred bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.passwords == nil {
		s.key, s.passwords = []byte(rand.Text()), map[string]*spray{}
	}
	weigh := func(one *spray) int {
		if now.Before(one.barredUntil) {
			return math.MaxInt32
		}
		one.failed = unexpired(one.failed, now)
		return len(one.failed)
	}
	if len(s.passwords) >= maxRemembered {
		for _, digest := range lightest(s.passwords, weigh) {
			delete(s.passwords, digest)
		}
	}
	digest := s.digest(password)
	if s.passwords[digest] == nil {
		s.passwords[digest] = &spray{}
	}
	one := s.passwords[digest]
	if now.Before(one.barredUntil) {
		return true
	}
	// Spellings that share a count are one account here too, or the bar would tell which names are real.
	one.failed = slices.DeleteFunc(one.failed, func(other Failure) bool { return who.shares(other.Who) })
	if one.failed = append(one.failed, Failure{who, now, now.Add(rule.Window)}); weigh(one) >= rule.Failures {
		one.barredUntil, one.failed = now.Add(rule.Window), nil
	}
	return false
}
