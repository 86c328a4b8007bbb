package sql_test

import (
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestAnEmailIsSentOnlyIfItIsKnownNotToBeShared(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		for value, isSent := range map[string]bool{
			"0": true, "FALSE": true, "'N'": true, "1": false, "TRUE": false, "2": false, "NULL": false,
		} {
			backend := open(t, db, clearText(", 'a@x.test' AS email, "+value+" AS Email_Is_Shared"))
			got := expect(t, backend, "ana", right, contract.StatusOK)
			if (got.User.Email != "") != isSent || (len(got.Notes) == 0) != isSent {
				t.Errorf("%s gives the email %q and the notes %q", value, got.User.Email, got.Notes)
			}
		}
		twice := open(t, db, clearText(", 0 AS email_is_shared, 1 AS email_is_shared"))
		expect(t, twice, "ana", right, contract.StatusMisconfigured)
	})
}
