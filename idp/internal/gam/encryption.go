package gam

import (
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// encrypts reports whether this request came under the application's key. GAM then expects the answer so too.
func encrypts(app *flow.Application, request url.Values) bool {
	return app.GAMRemote && request.Has("key")
}

func decrypt(app *flow.Application, request url.Values) (string, error) {
	if app.Key == nil {
		return "", gamclient.ErrNoEncryptionKey.Because("the request is encrypted, but %s has no encryption_key",
			app.ClientID)
	}
	plain, err := gamoauth.Decrypt(app.Key, request)
	if err != nil {
		return "", gamclient.ErrWrongEncryptionKey.Because("key= of %s cannot be read: %w; give GAM its encryption_key",
			app.ClientID, err)
	}
	return plain, nil
}

// unpack returns a request's fields, with those that a GAM has put inside key=.
func unpack(app *flow.Application, request url.Values, layoutOf func(plain string) gamoauth.Layout) (url.Values, error) {
	if !encrypts(app, request) {
		return request, nil
	}
	plain, err := decrypt(app, request)
	if err != nil {
		return nil, err
	}
	fields, err := layoutOf(plain).Unpack(request, plain)
	if err != nil {
		return nil, gamclient.ErrWrongEncryptionKey.Because("key= of %s cannot be read: %w", app.ClientID, err)
	}
	return fields, nil
}
