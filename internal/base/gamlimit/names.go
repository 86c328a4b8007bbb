package gamlimit

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// AsSent returns a typed login name as GAM passes it to a service.
func AsSent(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

// LooksEncrypted reports whether text has the form of Encrypt64, which hides its real length.
func LooksEncrypted(text string) bool {
	raw, err := base64.StdEncoding.DecodeString(text)
	return err == nil && len(raw) > 0 && len(raw)%16 == 0
}

// CheckCode says why GAM could take a user's code for someone else's.
func CheckCode(code string) error {
	switch {
	case !Fits(code, Code):
		return fmt.Errorf("it is longer than GAM's %d characters", Code)
	case strings.TrimSpace(code) != code:
		return errors.New("it starts or ends with a space")
	}
	return nil
}

// IDKey is equal for two ids of multi-values that GAM's database may take for one.
func IDKey(id string) string { return strings.ToLower(strings.ToUpper(strings.TrimSpace(id))) }

// DistinctIDs cuts ids to limit and numbers each repeat, as in tel, tel_2, tel_3.
// Of two multi-values with one id, GAM keeps only the first.
func DistinctIDs(ids []string, limit int) []string {
	distinct := make([]string, len(ids))
	taken := make(map[string]bool, len(ids))
	var repeats []int
	for i, id := range ids {
		distinct[i] = Cut(id, limit)
		key := IDKey(distinct[i])
		if taken[key] {
			repeats = append(repeats, i)
		}
		taken[key] = true
	}
	// Repeats come last, so that none takes an id that the source gave to a later value.
	tries := map[string]int{}
	for _, i := range repeats {
		id, key := distinct[i], IDKey(distinct[i])
		for taken[IDKey(distinct[i])] {
			tries[key]++
			suffix := "_" + strconv.Itoa(tries[key]+1)
			distinct[i] = Cut(id, limit-len(suffix)) + suffix
		}
		taken[IDKey(distinct[i])] = true
	}
	return distinct
}
