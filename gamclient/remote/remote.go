// Package remote holds the providers that a repository can send a login to:
// another GAM ([GAM]), SAML 2.0 ([SAML]), OpenID Connect ([OIDC]), and any OAuth 2.0
// provider ([OAuth2]), with presets for Google, Facebook and Twitter.
package remote

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/nesting"
)

const defaultTimeout = 15 * time.Second

// direct follows no redirects, which would carry a secret to another address.
func direct(client *http.Client) *http.Client {
	own := *cmp.Or(client, &http.Client{Timeout: defaultTimeout})
	own.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &own
}

// call is one request to a provider. It is a POST if it has a form.
type call struct {
	// route names it in errors.
	route   string
	address string
	form    url.Values
	bearer  string
	// accept is JSON when empty.
	accept string
}

func (c call) send(ctx context.Context, client *http.Client) (status int, body []byte, err error) {
	method := http.MethodGet
	if c.form != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, c.address, strings.NewReader(c.form.Encode()))
	if err != nil {
		return 0, nil, gamclient.ErrServiceFailed.Because("the address of the provider's %s route is not valid", c.route)
	}
	request.Header.Set("Accept", cmp.Or(c.accept, "application/json"))
	// GAM's documentation asks for it on a GET too.
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if c.bearer != "" {
		request.Header.Set("Authorization", "Bearer "+c.bearer)
	}
	if status, body, err = contract.Call(direct(client), request); err != nil {
		return 0, nil, gamclient.ErrServiceNotResponding.Because("asking the provider's %s route: %w", c.route, err)
	}
	if nesting.JSONExceeds(body, contract.MaxDepth) {
		return 0, nil, failure(c.route, status, fmt.Sprintf("the JSON is nested deeper than %d levels", contract.MaxDepth))
	}
	return status, body, nil
}

// failure is a refusal that is not about the person. reason must have been screened for secrets.
func failure(route string, status int, reason string) error {
	code := gamclient.ErrServiceFailed
	if status >= http.StatusInternalServerError {
		code = gamclient.ErrServiceNotResponding
	}
	return code.Because("the provider's %s route answered HTTP %d: %s", route, status, cmp.Or(reason, "no reason"))
}
