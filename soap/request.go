package soap

import (
	"errors"

	"github.com/beevik/etree"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/wsdl"
)

// requestNames spells the fields of a request. Version 1.0 has no token.
type requestNames struct {
	version                            contract.Version
	login, password                    string
	parameters, item, id, token, value string
}

var (
	request2 = requestNames{contract.Version2, "Login", "Password", "CustomParameters", "Item", "Id", "Token", "Value"}
	request1 = requestNames{
		contract.Version1, "GAMUsrLogin", "GAMUsrPwd", "GAMUsrAddPar",
		"GAMWSLoginInAddParSDT", "GAMAddParId", "", "GAMAddParValue",
	}
)

// readRequest tells the version from the fields, because GAM's settings can rename the operation.
func readRequest(body *etree.Element) (contract.Login, error) {
	var fields reader
	names, input := request2, fields.holder(body, request2.login)
	if old := fields.holder(body, request1.login); old != nil {
		if input != nil {
			return contract.Login{}, errors.New("the request holds both Login (version 2.0) and GAMUsrLogin (version 1.0)")
		}
		names, input = request1, old
	}
	if input == nil {
		return contract.Login{}, errors.New(
			"the request holds neither Gamwsloginin/Login (version 2.0) nor Gamwsloginin/GAMUsrLogin (version 1.0)")
	}
	login := contract.Login{
		Version: names.version, Name: fields.text(input, names.login), Password: fields.text(input, names.password),
	}
	for _, item := range fields.items(input, names.parameters) {
		login.Parameters = append(login.Parameters, contract.Parameter{
			ID: fields.text(item, names.id), Token: fields.text(item, names.token), Value: fields.text(item, names.value),
		})
	}
	return login, fields.err
}

func writeRequest(version contract.Version, login contract.Login) []byte {
	names := request2
	if version == contract.Version1 {
		names = request1
	}
	var w writer
	return w.envelope(soap11, func() {
		w.operation(wsdl.NamesFor(version, "").Operation, "Gamwsloginin", func() {
			w.leaf(names.login, login.Name)
			w.leaf(names.password, login.Password)
			writeCollection(&w, names.parameters, names.item, login.Parameters, func(parameter contract.Parameter) {
				w.leaf(names.id, parameter.ID)
				if names.token != "" {
					w.leaf(names.token, parameter.Token)
				}
				w.leaf(names.value, parameter.Value)
			})
		})
	})
}
