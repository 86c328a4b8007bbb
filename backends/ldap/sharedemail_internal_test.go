package ldap

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
)

func TestTheGuardIgnoresCopiesAndKeepsOnlyVerdictsForAnHour(t *testing.T) {
	const ana = "uid=ana,cn=users,cn=accounts,dc=x"
	root := func(context.Context, directory.Searcher) (string, error) { return "dc=x", nil }
	guard := newEmailGuard(&Config{Preset: FreeIPA, BindDN: "cn=service", EmailAttribute: "mail"}, root)
	now := time.Now()
	guard.now = func() time.Time { return now }
	alone := []*directory.Entry{{DN: "uid=ana,cn=users,cn=compat,dc=x"}, {DN: ana}}
	shared := []*directory.Entry{{DN: ana}, {DN: "uid=bob,cn=deleted users,cn=accounts,cn=provisioning,dc=x"}}
	for i, step := range []struct {
		wait    time.Duration
		holders []*directory.Entry
		failure error
		isSent  bool
	}{
		{0, nil, ldap.NewError(ldap.LDAPResultTimeLimitExceeded, errors.New("too slow")), false},
		{0, alone, nil, true},
		{59 * time.Minute, shared, nil, true},
		{time.Minute, shared, nil, false},
	} {
		now = now.Add(step.wait)
		search := func(context.Context, ...directory.Query) ([]directory.Answer, error) {
			return []directory.Answer{{Entries: step.holders, Err: step.failure}}, nil
		}
		objection, err := guard.objection(t.Context(), search, ana, "ana@x.test")
		if err != nil || (objection == "") != step.isSent {
			t.Errorf("step %d: got %q, %v", i, objection, err)
		}
	}
}
