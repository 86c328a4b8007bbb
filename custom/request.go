package custom

import (
	"errors"
	"io"

	"github.com/gambridge/gambridge/contract"
)

// request has the fields of both versions. The name that is present tells which one it is.
type request struct {
	Login            *string          `json:",omitempty"`
	Password         *string          `json:",omitempty"`
	CustomParameters list[parameter2] `json:",omitempty"`

	GAMUsrLogin  *string          `json:",omitempty"`
	GAMUsrPwd    *string          `json:",omitempty"`
	GAMUsrAddPar list[parameter1] `json:",omitempty"`
}

type parameter2 struct {
	ID    scalar `json:"Id"`
	Token scalar
	Value scalar
}

type parameter1 struct {
	ID    scalar `json:"GAMAddParId"`
	Value scalar `json:"GAMAddParValue"`
}

func readRequest(r io.Reader, contentType string) (contract.Login, error) {
	text, err := contract.ReadText(r, contract.MaxRequestBytes, contentType)
	if err != nil {
		return contract.Login{}, err
	}
	var in request
	if err := decode(text, &in); err != nil {
		return contract.Login{}, err
	}
	var login contract.Login
	password := in.Password
	switch {
	case (in.Login == nil) == (in.GAMUsrLogin == nil):
		return login, errors.New("the request needs either Login (version 2.0) or GAMUsrLogin (version 1.0)")
	case in.Login != nil:
		login = contract.Login{Version: contract.Version2, Name: *in.Login}
		for _, p := range in.CustomParameters {
			login.Parameters = append(login.Parameters,
				contract.Parameter{ID: string(p.ID), Token: string(p.Token), Value: string(p.Value)})
		}
	default:
		login, password = contract.Login{Version: contract.Version1, Name: *in.GAMUsrLogin}, in.GAMUsrPwd
		for _, p := range in.GAMUsrAddPar {
			login.Parameters = append(login.Parameters, contract.Parameter{ID: string(p.ID), Value: string(p.Value)})
		}
	}
	if password != nil {
		login.Password = *password
	}
	return login, nil
}

func writeRequest(version contract.Version, login contract.Login) []byte {
	if version == contract.Version1 {
		out := request{GAMUsrLogin: &login.Name, GAMUsrPwd: &login.Password}
		for _, p := range login.Parameters {
			out.GAMUsrAddPar = append(out.GAMUsrAddPar, parameter1{scalar(p.ID), scalar(p.Value)})
		}
		return encode(out)
	}
	out := request{Login: &login.Name, Password: &login.Password}
	for _, p := range login.Parameters {
		out.CustomParameters = append(out.CustomParameters, parameter2{scalar(p.ID), scalar(p.Token), scalar(p.Value)})
	}
	return encode(out)
}
