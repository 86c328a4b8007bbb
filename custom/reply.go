package custom

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/gam/wire"
)

// refusal is the whole of a refusal, and the head of a successful reply.
type refusal struct {
	WSVersion contract.Version
	WSStatus  contract.Status
	WSMessage string
}

type reply2 struct {
	refusal
	User struct {
		Code, FirstName, LastName, Email string
		Properties                       []contract.Property
		Attributes                       []contract.Attribute
		Roles                            []string
	}
	ApplicationData string
}

type reply1 struct {
	refusal
	User struct {
		Code, FirstName, LastName, EMail string
		Roles                            []struct{ RoleCode string }
	}
}

// Reply returns the JSON that GAM gets for a result. The zero version means 2.0.
func Reply(version contract.Version, result contract.Result) []byte {
	if version == "" {
		version = contract.Version2
	}
	head, user := refusal{version, result.Status, result.Message}, result.User
	if result.Status != contract.StatusOK {
		return encode(head)
	}
	if version == contract.Version1 {
		out := reply1{refusal: head}
		out.User.Code, out.User.FirstName, out.User.LastName, out.User.EMail = user.Code, user.FirstName, user.LastName, user.Email
		out.User.Roles = make([]struct{ RoleCode string }, len(user.Roles))
		for i, role := range user.Roles {
			out.User.Roles[i].RoleCode = role
		}
		return encode(out)
	}
	// Empty collections are [] and never null, as in the replies that GAM was seen to read.
	out := reply2{refusal: head, User: user, ApplicationData: result.ApplicationData}
	out.User.Properties = wire.WriteProperties(user.Properties)
	out.User.Roles = append([]string{}, user.Roles...)
	out.User.Attributes = append([]contract.Attribute{}, user.Attributes...)
	for i, attribute := range user.Attributes {
		out.User.Attributes[i].MultiValues = append([]contract.MultiValue{}, attribute.MultiValues...)
	}
	return encode(out)
}

// lenientReply reads either version, from any program.
type lenientReply struct {
	WSStatus, WSMessage scalar
	User                struct {
		Code, FirstName, LastName, Email scalar
		Properties                       list[pair]
		Attributes                       list[struct {
			ID, IsMultiValue, Value scalar
			MultiValues             list[pair]
		}]
		Roles list[role]
	}
	ApplicationData scalar
}

type pair struct{ ID, Value scalar }

// role is a string in version 2.0, and an object with a RoleCode in 1.0.
type role struct{ RoleCode scalar }

func (r *role) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return r.RoleCode.UnmarshalJSON(data)
	}
	return json.Unmarshal(data, (*struct{ RoleCode scalar })(r))
}

func readReply(text []byte) (contract.Result, error) {
	var in lenientReply
	if err := decode(text, &in); err != nil {
		return contract.Result{}, err
	}
	status, err := strconv.Atoi(strings.TrimSpace(string(in.WSStatus)))
	if err != nil || status < int(contract.StatusOK) {
		return contract.Result{}, errors.New("the reply has no WSStatus of 1 or more")
	}
	result := contract.Result{Status: contract.Status(status), Message: string(in.WSMessage)}
	if result.Status != contract.StatusOK {
		return result, nil
	}
	user := contract.User{
		Code: string(in.User.Code), FirstName: string(in.User.FirstName),
		LastName: string(in.User.LastName), Email: string(in.User.Email),
	}
	for _, property := range in.User.Properties {
		user.Properties = append(user.Properties, wire.ReadProperty(string(property.ID), string(property.Value)))
	}
	for _, item := range in.User.Attributes {
		multi, _ := strconv.ParseBool(string(item.IsMultiValue))
		attribute := contract.Attribute{ID: string(item.ID), IsMultiValue: multi, Value: string(item.Value)}
		for _, value := range item.MultiValues {
			attribute.MultiValues = append(attribute.MultiValues,
				contract.MultiValue{ID: string(value.ID), Value: string(value.Value)})
		}
		user.Attributes = append(user.Attributes, attribute)
	}
	for _, item := range in.User.Roles {
		user.Roles = append(user.Roles, string(item.RoleCode))
	}
	result.User, result.ApplicationData = user, string(in.ApplicationData)
	return result, nil
}
