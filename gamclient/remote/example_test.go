package remote_test

import (
	"fmt"
	"log"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
)

// A provider goes into one of the repository's authentication types. Package idp then sends the browser to it.
func Example() {
	google := remote.Google()
	google.ClientID, google.ClientSecret = "shop", "k7Qp"
	kind := gamclient.AuthenticationType{Name: "google", Kind: gamclient.KindGoogle, RedirectProvider: &google}

	address, err := url.Parse(
		kind.RedirectProvider.AuthorizationURL("https://login.example/oauth/gam/callback/google", "state", "verifier"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(address.Host, address.Query().Get("client_id"), address.Query().Get("code_challenge_method"))
	// Output: accounts.google.com shop S256
}
