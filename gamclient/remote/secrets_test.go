package remote_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/internal/testing/harness"
)

// No two secrets here have a piece in common, so each is withheld for its own sake.
const (
	clientSecret = "hush-hush-hush"
	leftOut      = "a message that is left out"
)

// repeating is a provider whose error repeats one field of the request. It gives a token unless it gets that field.
func repeating(t *testing.T, field string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, credentials, _ := strings.Cut(r.Header.Get(field), " ")
		if value := r.PostFormValue(field) + credentials; value != "" {
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, `{"error":{"code":"77","message":"cannot read %s"}}`, value)
			return
		}
		fmt.Fprint(w, `{"access_token":"T0K3N-T0K3N"}`)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestAGAMsErrorRepeatsNoSecret(t *testing.T) {
	for field, want := range map[string]string{
		"password": leftOut, "client_secret": leftOut, "key": leftOut, "Authorization": leftOut,
		"username": "cannot read ana",
	} {
		t.Run(field, func(t *testing.T) {
			gam := &remote.GAM{URL: repeating(t, field), ClientID: "web", ClientSecret: clientSecret}
			if field == "key" {
				withKey(t, gam)
			}
			_, err := gam.IdentifyPassword(t.Context(), contract.Login{Name: "ana", Password: "Summer2030"})
			expectError(t, err, 12, want)
		})
	}
	refusal := url.Values{"error_code": {"77"}, "error_message": {"cannot read " + clientSecret}}
	_, err := (&remote.GAM{ClientSecret: clientSecret}).IdentifyCallback(t.Context(), callback, refusal, "")
	expectError(t, err, 12, leftOut)
}

func TestAnOAuth2ProvidersErrorRepeatsNoSecret(t *testing.T) {
	for _, c := range []struct {
		field     string
		basicAuth bool
		want      string
	}{
		{"client_secret", false, leftOut}, {"code", false, leftOut}, {"code_verifier", false, leftOut},
		{"Authorization", true, leftOut}, {"Authorization", false, leftOut}, {"client_id", false, "cannot read web"},
	} {
		t.Run(c.field, func(t *testing.T) {
			address := repeating(t, c.field)
			provider := &remote.OAuth2{
				ClientID: "web", ClientSecret: clientSecret, TokenURL: address, UserInfoURL: address, BasicAuth: c.basicAuth,
			}
			_, err := provider.IdentifyCode(t.Context(), callback, "C0D3-C0D3", "V3R1F13R")
			expectError(t, err, 12, c.want)
		})
	}
}

func TestAGAMsErrorsAboutTheUserHoldHere(t *testing.T) {
	for _, code := range []gamclient.Code{5, 9, 10, 11, 23, 24} {
		answer := harness.Page{Status: 400, Body: fmt.Sprintf(`{"Code":%d,"Message":"No."}`, int(code))}
		_, err := replaying(t, false, harness.Exchange{Answer: answer}).IdentifyPassword(t.Context(), login)
		expectError(t, err, code, fmt.Sprint("its error ", int(code)))
	}
}
