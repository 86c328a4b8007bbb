package idp_test

import (
	"net/http"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// backChannels stands in for the network. A call to wiki never returns before release is closed, whatever its deadline.
type backChannels struct {
	release       chan struct{}
	toWiki, toCRM *atomic.Int64
}

func (b backChannels) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Host == "wiki.test" {
		b.toWiki.Add(1)
		<-b.release
	} else {
		b.toCRM.Add(1)
	}
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
}

func TestAnApplicationThatHangsDelaysNobody(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) {
		network := backChannels{make(chan struct{}), new(atomic.Int64), new(atomic.Int64)}
		defer close(network.release)
		s := newSite(t, db, func(_ *gamclient.Config, c *idp.Config) {
			c.HTTPClient = &http.Client{Transport: network}
			for i, app := range c.Applications[1:] {
				app.Scopes, app.SignOutURL = gamclient.Scopes{"openid"}, ""
				app.BackChannelLogoutURI = "https://" + app.ClientID + ".test/logout"
				c.Applications[i+1] = app
			}
		})
		browser := harness.NewBrowser(t)
		for round := range int64(3) {
			shop := s.SignIn(browser, "shop")
			for _, app := range append(slices.Repeat([]string{"wiki"}, 20), "crm") {
				s.Exchange(app, browser.Open(standardSite{Site: s}.authorizeURL(app)).Query().Get("code"))
			}
			harness.ExpectEqual(t, "the way back", browser.Open(signOutURL(s, "shop", shop.Access)).Location,
				"https://shop.test/?state=bye")
			harness.Until(t, "crm's logout token, while wiki hangs", func() bool {
				return network.toWiki.Load() > 0 && network.toCRM.Load() == round+1
			})
		}
	})
}
