package idp_test

import (
	"regexp"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestThePasswordPageIsLinkedForTheTypesThatItServes(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.AuthenticationTypes = append(r.AuthenticationTypes,
			gamclient.AuthenticationType{Name: "table", Authenticator: directory})
		r.DefaultAuthenticationType, c.PasswordURL, c.PasswordTypes = "local", "https://x.test/password", []string{"staff"}
	})
	for chosen, want := range map[string]string{
		"": "/password?back", "staff": "/password?back", "local": "/password?account", "table": "",
	} {
		page := harness.NewBrowser(t).Open(s.SignInURL("shop") + "&authentication_type_name=" + chosen)
		if link := regexp.MustCompile(`/password\?\w+`).FindString(page.Body); link != want {
			t.Errorf("%q is led to %q, want %q", chosen, link, want)
		}
	}
}
