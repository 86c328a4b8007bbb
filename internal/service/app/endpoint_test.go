package app

import (
	"context"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// slow takes an hour to say that a password is wrong.
type slow struct{ Source }

func (slow) Authenticate(ctx context.Context, _ contract.Login) (contract.Result, error) {
	select {
	case <-ctx.Done():
		return contract.Result{}, ctx.Err()
	case <-time.After(time.Hour):
		return contract.Result{Status: contract.StatusWrongPassword}, nil
	}
}

func TestLoginsAreLimitedInNumberAndInTime(t *testing.T) {
	c, err := config.Parse("max_logins: 3\nendpoints: [{path: /gam, backends: [users]}]\n"+
		"backends: {users: {type: sql, driver: sqlite, dsn: users.db, user_query: 'SELECT :login'}}", t.TempDir())
	testserver.Check(t, err)
	synctest.Test(t, func(t *testing.T) {
		a := &App{Config: c, Logger: slog.New(slog.DiscardHandler), shared: NewShared(c)}
		a.Backends = []Backend{{Name: "users", Source: slow{}}}
		endpoint, err := a.Endpoint(c.Endpoints[0])
		testserver.Check(t, err)
		for range 2 { // The places are free again afterwards.
			start := time.Now()
			took := testserver.InParallel(5, func(int) time.Duration {
				got, _ := endpoint.Authenticator("json").Authenticate(t.Context(), contract.Login{Name: "ana", Password: "x"})
				if got.Status != contract.StatusUnavailable {
					t.Errorf("got %v", got.Status)
				}
				return time.Since(start)
			})
			if took[0] != 2 || took[time.Minute] != 3 {
				t.Errorf("five logins took %v", took)
			}
		}
	})
}
