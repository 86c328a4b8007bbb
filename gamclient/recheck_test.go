package gamclient_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestABlockThatARecheckFindsHoldsThroughEveryType(t *testing.T) {
	ana := testserver.Person{Code: "1", Name: "ana", Email: "ana@example.test"}
	f, source := threeWaysIn(t, ana)
	token := f.login("staff", "ana").Token
	ana.Blocked = true
	source.Put(ana)
	f.clock.Pass(5 * time.Minute)
	equal(t, "her session", f.sessionCode(token), gamclient.ErrSessionNotFound)
	elsewhere := gamclient.Identity{ExternalID: "w", Email: ana.Email}
	_, err := f.LoginVerified(t.Context(), "web", elsewhere, gamclient.SessionOptions{})
	equal(t, "another way in", codeOf(err), 10)
}

// byName is searched as a table is: by the name, whatever the id.
type byName struct{ *testserver.People }

func (b byName) Recheck(ctx context.Context, _ string, login contract.Login) (contract.Result, error) {
	login.Password = right
	return b.Authenticate(ctx, login)
}

func TestASourceThatIsSearchedByNameIsAskedAgain(t *testing.T) {
	const typed = "ana@example.test"
	for name, c := range map[string]struct {
		now  []testserver.Person
		want gamclient.Code
	}{
		"found by what was typed": {[]testserver.Person{{Code: "1", Name: "other", Email: typed}}, 0},
		"found by its own name":   {[]testserver.Person{{Code: "1", Name: "ana"}}, 0},
		"found by neither":        {[]testserver.Person{{Code: "1", Name: "other"}}, gamclient.ErrSessionNotFound},
		"another id": {
			[]testserver.Person{{Code: "1", Name: "other"}, {Code: "2", Name: "ana", Email: typed}},
			gamclient.ErrSessionNotFound,
		},
	} {
		table := byName{&testserver.People{}}
		table.Put(testserver.Person{Code: "1", Name: "ana", Email: typed})
		f := overSource(t, table)
		token := f.login("staff", typed).Token
		table.Put(c.now...)
		f.clock.Pass(5 * time.Minute)
		equal(t, name, f.sessionCode(token), c.want)
	}
}

func TestTheLogTellsOfASourceThatCannotBeAsked(t *testing.T) {
	f, source := threeWaysIn(t, testserver.Person{Code: "1", Name: "ana"})
	token := f.login("staff", "ana").Token
	source.Fail(errors.New("down"))
	f.clock.Pass(5 * time.Minute)
	equal(t, "the error", f.sessionCode(token), 40)
	equal(t, "in the log", strings.Contains(f.log.String(), `level=ERROR msg="recheck failed"`), true)
}
