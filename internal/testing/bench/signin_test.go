package bench

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"html"
	"io"
	"net/url"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const formType = "application/x-www-form-urlencoded"

const singleSignOnConfig = `repository:
  database: {driver: sqlite, dsn: gam.db}
  roles: [{name: Staff, external_id: staff}]
  default_authentication_type: staff
  authentication_types: [{name: staff, type: backends, backends: [people], function: authentication_and_roles}]
idp:
  url: $URL
  secret: 0123456789abcdef0123456789abcdef
  applications:
    - client_id: wiki
      client_secret: s
      scopes: [openid, profile, email, roles, gam_user_data]
      redirect_uris: ['https://wiki.test/']
      backchannel_logout_uri: $URL/never-called
`

// between returns the text between two marks.
func between(text, start, end string) string {
	_, text, _ = strings.Cut(text, start)
	text, _, _ = strings.Cut(text, end)
	return text
}

// signIn is one person's whole sign-in in a new browser: the login page, the password, and the exchange of the code.
func (c *caller) signIn(n int) (accessToken string, err error) {
	name, password, _ := directoryUser(n)
	if err := c.send("GET /oauth/gam/oidc/authorize?response_type=code&client_id=wiki&state=s&nonce=n"+
		"&scope=openid+profile+email+roles&redirect_uri=https://wiki.test/", "", "", `type="password"`); err != nil {
		return "", err
	}
	page := c.body.String()
	form := url.Values{
		"request":    {html.UnescapeString(between(page, `name="request" value="`, `"`))},
		"csrf_token": {between(page, `name="csrf_token" value="`, `"`)}, "username": {name}, "password": {password},
	}
	cookie, _, _ := strings.Cut(c.header.Get("Set-Cookie"), ";")
	if err := c.send("POST /oauth/gam/signin", "Cookie: "+cookie+"\r\nContent-Type: "+formType+"\r\n", form.Encode()); err != nil {
		return "", err
	}
	if err := c.post("/oauth/gam/oidc/token", formType, "grant_type=authorization_code&client_id=wiki&client_secret=s"+
		"&redirect_uri=https://wiki.test/&code="+between(c.header.Get("Location"), "code=", "&"), `"id_token"`); err != nil {
		return "", err
	}
	claims, err := base64.RawURLEncoding.DecodeString(between(between(c.body.String(), `"id_token":"`, `"`), ".", "."))
	if err == nil && !bytes.Contains(claims, []byte(`"email":"`+name+`@example.test"`)) {
		err = fmt.Errorf("the ID token of %s says %s", name, claims)
	}
	return between(c.body.String(), `"access_token":"`, `"`), err
}

func BenchmarkSingleSignOn(b *testing.B) {
	server := serve(b, directoryBackend(startDirectory(b), "search")+singleSignOnConfig)
	signIns := func(atEnd func(io.Closer)) func(int) error {
		c := dial(b, server.Address, atEnd)
		return func(n int) error {
			_, err := c.signIn(n)
			return err
		}
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	testserver.Check(b, err)
	signatures := func(func(io.Closer)) func(int) error {
		return func(int) error {
			_, err := rsa.SignPKCS1v15(nil, key, crypto.SHA256, make([]byte, sha256.Size))
			return err
		}
	}
	userInfo := func(atEnd func(io.Closer)) func(int) error {
		c := dial(b, server.Address, atEnd)
		token, err := c.signIn(0)
		testserver.Check(b, err)
		return func(int) error {
			return c.send("GET /oauth/gam/oidc/userinfo", "Authorization: Bearer "+token+"\r\n", "", "u0@example.test")
		}
	}
	report("Each person's first OpenID sign-in", fmt.Sprintf("%.0f/s", logInEverybody(b, signIns)), "", "", "", true)
	rates := sideBySide(b, signIns, signatures, userInfo)
	reportRatio("OpenID sign-in, LDAPS, SQLite on disk", rates[0], "RSA-2048 signatures", rates[1], 0.25)
	report("User info, SQLite", fmt.Sprintf("%.0f/s", rates[2]), "", "", "", true)
}
