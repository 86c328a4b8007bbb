package wire_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/internal/testing/gamstore"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/soap"
)

func TestAProgramsOwnAuthenticatorIsFittedAndLogged(t *testing.T) {
	for _, form := range []gamstore.Form{gamstore.SOAP, gamstore.JSON} {
		var log strings.Builder
		logger := slog.New(slog.NewTextHandler(&log, nil))
		source := &testserver.Spy{Result: contract.Result{Status: contract.StatusOK, User: contract.User{
			Code: "500", Email: "r&d@example.test", Roles: []string{"sales", "sales "},
			Properties: []contract.Property{{ID: contract.PropertyBirthday, Value: "1990-02-03"}},
		}}}
		var handler http.Handler = &soap.Handler{Authenticator: source, Logger: logger}
		if form == gamstore.JSON {
			handler = &custom.Handler{Authenticator: source, Logger: logger}
		}
		server := httptest.NewServer(handler)
		gam := gamstore.New(form, server.URL, "sales")
		stored := gam.Login(t, "ana", "p", gamstore.Accepted).Birthday
		if own := source.Result.User.Property(contract.PropertyBirthday); stored != "1990-02-03" || own != stored {
			t.Errorf("%s: GAM has the birthday %q, and the source %q", form, stored, own)
		}
		source.Result.User.Code = strings.Repeat("5", 101)
		gam.Login(t, "ana", "p", gamstore.ServiceMessage)
		server.Close()
		if !strings.Contains(log.String(), "error 62") || !strings.Contains(log.String(), "GAM's 100 characters") {
			t.Errorf("%s: the log is %s", form, &log)
		}
	}
}

func TestClientsReadBothSpellingsOfABirthday(t *testing.T) {
	for _, spelling := range []string{"1990/02/03", "1990-02-03"} {
		reply := func(name string) string {
			recorded := testserver.Recorded(t, name)
			return strings.NewReplacer("Phones", "Phones", "Phone", "Birthday", "555 0100", spelling).Replace(recorded)
		}
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = w.Write([]byte(reply(r.URL.Path[1:])))
		}))
		file := testserver.WriteFile(t, t.TempDir(), "reply.json", reply("reply-2.0.json"))
		for _, client := range []contract.Authenticator{
			&soap.Client{URL: server.URL + "/reply-2.0-gam16.xml"},
			&custom.Client{URL: server.URL + "/reply-2.0.json"},
			&custom.Program{Command: []string{"cat", file}},
		} {
			result, err := client.Authenticate(t.Context(), contract.Login{Name: "ana", Password: "p"})
			if got := result.User.Property(contract.PropertyBirthday); err != nil || got != "1990-02-03" {
				t.Errorf("%T reads %s as %q, %v", client, spelling, got, err)
			}
		}
		server.Close()
	}
}
