package soap

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/wsdl"
)

// Client is a [contract.Authenticator] that calls a login service as GAM does.
// It reads more than GAM: any item names, and any letter case. For a service
// with a key, wrap it in [contract.Encrypting].
type Client struct {
	URL string
	// Version is 2.0 when empty.
	Version contract.Version
	// HTTPClient is optional; see [contract.Call].
	HTTPClient *http.Client
}

// Authenticate sends one login.
func (c *Client) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	// Dropping a character would try another name or password than the one typed.
	if contract.CleanText(login.Name) != login.Name {
		return contract.Refuse(contract.StatusUnknownUser, "the login name holds a character that XML cannot carry"), nil
	}
	if contract.CleanText(login.Password) != login.Password {
		return contract.Refuse(contract.StatusWrongPassword, "the password holds a character that XML cannot carry"), nil
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost,
		c.URL, bytes.NewReader(writeRequest(c.Version, login)))
	if err != nil {
		return contract.Result{}, errors.New("the service's URL is not valid")
	}
	request.Header.Set("Content-Type", "text/xml;charset=utf-8")
	request.Header["SOAPAction"] = []string{wsdl.NamesFor(c.Version, "").SOAPAction}
	status, text, err := contract.Call(c.HTTPClient, request)
	if err != nil {
		return contract.Result{}, err
	}
	body, _, err := openEnvelope(text)
	if err != nil {
		return contract.Result{}, fmt.Errorf("HTTP %d from %s: %w", status, request.URL.Host, err)
	}
	result, err := readReply(body, login.Password)
	if err == nil && status != http.StatusOK {
		err = errors.New("a reply must come with HTTP 200")
	}
	if err != nil {
		return contract.Result{}, fmt.Errorf("HTTP %d from %s: %w", status, request.URL.Host, err)
	}
	return result, nil
}
