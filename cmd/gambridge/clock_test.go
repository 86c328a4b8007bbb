package main

import (
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestAClockThatIsSetBackSuspendsNoRecheck(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "recheck_after: 2h", "{name: staff, type: backends, backends: [a], impersonate: local}")
	harness.Run(t, c.Dir, right, strings.Fields("user add carl --password-stdin"), 0)
	c.try("staff", "carl", 0)
	ana, carl := c.try("staff", "ana", 0), c.try("local", "carl", 0)
	c.Clock.Pass(-time.Hour)
	c.tables.Exec(t, "UPDATE a SET active = 0")
	c.Expect("ana's refresh", c.Refresh("shop", ana.Refresh), 101)
	c.Expect("carl's local session", c.UserInfo(carl.Access), 102)
}

func TestAClockThatIsSetBackLengthensNoLock(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		c := newOffice(t, store, "lock_for: 5m", staffOnA)
		for range 5 {
			c.LogIn("ana", "guess", 11, "authentication_type_name", "staff")
		}
		c.Clock.Pass(-time.Hour)
		c.try("staff", "ana", 10)
		c.Clock.Pass(5*time.Minute - time.Second)
		c.try("staff", "ana", 10)
		c.Clock.Pass(time.Second)
		c.try("staff", "ana", 0)
	})
}
