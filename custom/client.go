package custom

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/gambridge/gambridge/contract"
)

// Client is a [contract.Authenticator] that posts the JSON request to a URL.
// For a service with a key, wrap it in [contract.Encrypting].
type Client struct {
	URL string
	// Version is 2.0 when empty.
	Version contract.Version
	// HTTPClient is optional; see [contract.Call].
	HTTPClient *http.Client
}

// Authenticate sends one login.
func (c *Client) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost,
		c.URL, bytes.NewReader(writeRequest(c.Version, login)))
	if err != nil {
		return contract.Result{}, errors.New("the service's URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json; charset=utf-8")
	status, text, err := contract.Call(c.HTTPClient, request)
	if err != nil {
		return contract.Result{}, err
	}
	if status != http.StatusOK {
		return contract.Result{}, fmt.Errorf("HTTP %d from %s: a reply must come with HTTP 200", status, request.URL.Host)
	}
	result, err := readReply(text)
	if err != nil {
		return contract.Result{}, fmt.Errorf("the reply of %s: %w", request.URL.Host, err)
	}
	return result, nil
}
