package idp_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
)

// A provider over a repository with one local user, who logs in with the password grant.
func Example() {
	ctx := context.Background()
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	repository, err := gamclient.Open(ctx,
		gamclient.Config{Database: gamclient.Database{DSN: filepath.Join(dir, "gam.db")}})
	if err != nil {
		log.Panic(err)
	}
	defer repository.Close()
	if _, err := repository.AddUser(ctx, gamclient.NewUser{Name: "ana", Password: "ana-demo"}); err != nil {
		log.Panic(err)
	}

	provider, err := idp.New(repository, idp.Config{
		URL:    "https://login.example",
		Secret: rand.Text() + rand.Text(),
		Applications: []idp.Application{{
			Application:   gamclient.Application{ClientID: "shop", Scopes: gamclient.Scopes{"user_username"}},
			ClientSecret:  "k7Qp",
			PasswordGrant: true,
		}},
	})
	if err != nil {
		log.Panic(err)
	}

	post := func(route, form string) []byte {
		request := httptest.NewRequestWithContext(ctx, http.MethodPost, "/oauth/gam/v2.0/"+route, strings.NewReader(form))
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		response := httptest.NewRecorder()
		provider.ServeHTTP(response, request)
		return response.Body.Bytes()
	}
	var tokens struct {
		Access string `json:"access_token"`
	}
	reply := post("access_token", "grant_type=password&client_id=shop&client_secret=k7Qp&username=ana&password=ana-demo")
	if err := json.Unmarshal(reply, &tokens); err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s", post("userinfo", "access_token="+tokens.Access))
	// Output: {"username":"ana"}
}
