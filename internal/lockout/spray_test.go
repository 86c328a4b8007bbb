package lockout

import (
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"
)

func TestTwoProcessesKeepDifferentDigestsOfOnePassword(t *testing.T) {
	kept := func() []string {
		p := newProcess(nil, Limits{SamePassword: Rule{Failures: 2, Window: time.Minute}})
		p.expect(t, "ana", "Summer2030", "3")
		return slices.Collect(maps.Keys(p.sprays.passwords))
	}
	if first, second := kept(), kept(); len(first) != 1 || slices.Equal(first, second) {
		t.Errorf("they keep %q and %q", first, second)
	}
}

func TestForgettingStartsPast50000(t *testing.T) {
	var s sprays
	for i := range 50_001 {
		if len(s.passwords) != i {
			t.Fatalf("%d of %d are kept", len(s.passwords), i)
		}
		s.add("staff", strconv.Itoa(i), "ana", Rule{Failures: 2, Window: time.Minute}, time.Unix(1, 0))
	}
	if len(s.passwords) > 50_000 {
		t.Errorf("%d are kept", len(s.passwords))
	}
}
