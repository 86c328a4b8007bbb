package idp

import (
	"cmp"
	"encoding/json"
	"net/url"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
)

func readInitialProperties(fields url.Values) ([]gamclient.InitialProperty, error) {
	var options gamclient.SessionOptions
	if json.Unmarshal([]byte(cmp.Or(fields.Get("initial_properties"), "[]")), &options.InitialProperties) != nil {
		return nil, gamclient.ErrInvalidInput.Because(`initial_properties is not JSON like [{"Id":"a","Value":"b"}]`)
	}
	return options.InitialProperties, options.Validate()
}

// customParameters hands initial properties to the authentication service, as GAM does.
func customParameters(properties []gamclient.InitialProperty) (parameters []contract.Parameter) {
	for _, property := range properties {
		parameters = append(parameters, contract.Parameter(property))
	}
	return parameters
}
