package gamclient_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// overSource opens a repository whose type staff asks this source.
func overSource(t *testing.T, source contract.Authenticator) *fixture {
	types := staff("")
	types[0].Authenticator = source
	return open(t, testserver.SQLite(t), gamclient.Config{AuthenticationTypes: types})
}

// answering gives every login this result, and counts them.
func answering(result contract.Result, asked *int) contract.AuthenticatorFunc {
	return func(context.Context, contract.Login) (contract.Result, error) {
		*asked++
		return result, nil
	}
}

func TestALoginPastTheLimitsReachesNoService(t *testing.T) {
	asked := 0
	f := overSource(t, answering(contract.Result{Status: contract.StatusInactive}, &asked))
	equal(t, "at the limits", f.try("staff", strings.Repeat("ñ", 256), strings.Repeat("p", 1024)), 9)
	equal(t, "a longer name", f.try("staff", strings.Repeat("ñ", 257), "p"), 8)
	equal(t, "a longer password", f.try("staff", "ana", strings.Repeat("p", 1025)), 11)
	equal(t, "an empty password", f.try("staff", "ana", ""), 11)
	equal(t, "questions", asked, 1)
}

func TestABarredPasswordReachesNoService(t *testing.T) {
	asked, counter := 0, &lockout.Counter{}
	counter.SetLimits(lockout.Limits{SamePassword: lockout.Rule{Failures: 2, Window: time.Minute}})
	f := overSource(t, answering(contract.Result{Status: contract.StatusWrongPassword}, &asked))
	identity.Of(f.Repository).Passwords = counter
	for i, want := range []gamclient.Code{11, 11, 10} {
		_, err := f.Login(t.Context(), credentials("staff", fmt.Sprint("user", i)))
		equal(t, fmt.Sprint("account ", i), codeOf(err), want)
	}
	equal(t, "questions", asked, 2)
}

func TestAtAServiceAUsersNameAndEmailShareACount(t *testing.T) {
	f := overSource(t, echo)
	f.login("staff", "ana", "code=1", "email=a.m@example.test")
	for range 5 {
		equal(t, "a guess", f.try("staff", "a.m@example.test", "guess"), 11)
	}
	equal(t, "by her name", f.try("staff", "ana", right), 10)
}

func TestWhatAServiceSendsIsLimited(t *testing.T) {
	for _, c := range []struct {
		code, data int
		want       gamclient.Code
	}{{400, 64 << 10, 0}, {401, 0, 5}, {1, 64<<10 + 1, 12}} {
		f := overSource(t, answering(contract.Result{
			Status: contract.StatusOK, ApplicationData: strings.Repeat("d", c.data),
			User: contract.User{Code: strings.Repeat("c", c.code)},
		}, new(int)))
		equal(t, fmt.Sprintf("%+v", c), f.try("staff", "ana", right), c.want)
	}
}

func TestAReplyMayHave4MiB(t *testing.T) {
	const reply = `{"WSStatus":4}`
	for size, want := range map[int]gamclient.Code{4 << 20: 9, 4<<20 + 1: 40} {
		text := reply + strings.Repeat(" ", size-len(reply))
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, text)
		}))
		defer server.Close()
		program := &custom.Program{Command: []string{"cat", testserver.WriteFile(t, t.TempDir(), "reply", text)}}
		for _, service := range []contract.Authenticator{&custom.Client{URL: server.URL}, program} {
			equal(t, fmt.Sprintf("%d bytes from %T", size, service), overSource(t, service).try("staff", "ana", right), want)
		}
	}
}

func TestALoginMayTake45Seconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := overSource(t, contract.AuthenticatorFunc(func(ctx context.Context, _ contract.Login) (contract.Result, error) {
			select {
			case <-ctx.Done():
			case <-time.After(time.Hour):
			}
			return contract.Result{Status: contract.StatusInactive}, ctx.Err()
		}))
		start := time.Now()
		equal(t, "the error", f.try("staff", "ana", right), 40)
		equal(t, "the time", time.Since(start), 45*time.Second)
	})
}

func TestExpiredRowsAreSweptEveryFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := overSource(t, echo)
		for range 2 {
			token := f.login("staff", "ana", "code=1").Token
			f.clock.Pass(24 * time.Hour)
			time.Sleep(5*time.Minute - time.Second)
			equal(t, "before the sweep", f.sessionCode(token), gamclient.ErrSessionExpired)
			time.Sleep(time.Second)
			synctest.Wait()
			equal(t, "after it", f.sessionCode(token), gamclient.ErrSessionNotFound)
		}
	})
}
