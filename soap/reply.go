package soap

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/secrets"
	"github.com/gambridge/gambridge/internal/gam/wire"
	"github.com/gambridge/gambridge/wsdl"
)

func writeReply(spoken dialect, version contract.Version, items wsdl.ItemNames, result contract.Result) []byte {
	names := wsdl.NamesFor(version, items)
	var w writer
	return w.envelope(spoken, func() {
		w.operation(names.Operation+"Response", "Gamwsloginout", func() {
			w.leaf("WSVersion", string(version))
			w.leaf("WSStatus", strconv.Itoa(int(result.Status)))
			w.leaf("WSMessage", result.Message)
			if result.Status != contract.StatusOK {
				return
			}
			w.element("User", func() { w.user(version, names, result.User) })
			if version == contract.Version2 {
				w.leaf("ApplicationData", result.ApplicationData)
			}
		})
	})
}

func (w *writer) user(version contract.Version, names wsdl.Names, user contract.User) {
	w.leaf("Code", user.Code)
	w.leaf("FirstName", user.FirstName)
	w.leaf("LastName", user.LastName)
	w.leaf(names.Email, user.Email)
	if version == contract.Version1 {
		writeCollection(w, "Roles", names.RoleItem, user.Roles, func(role string) { w.leaf("RoleCode", role) })
		return
	}
	properties := wire.WriteProperties(user.Properties)
	writeCollection(w, "Properties", names.PropertyItem, properties, func(property contract.Property) {
		w.leaf("Id", string(property.ID))
		w.leaf("Value", property.Value)
	})
	writeCollection(w, "Attributes", names.AttributeItem, user.Attributes, func(attribute contract.Attribute) {
		w.leaf("Id", attribute.ID)
		w.leaf("IsMultiValue", strconv.FormatBool(attribute.IsMultiValue))
		w.leaf("Value", attribute.Value)
		writeCollection(w, "MultiValues", names.MultiValueItem, attribute.MultiValues, func(value contract.MultiValue) {
			w.leaf("Id", value.ID)
			w.leaf("Value", value.Value)
		})
	})
	w.element("Roles", func() {
		for _, role := range user.Roles {
			w.leaf(names.RoleItem, role)
		}
	})
}

// writeFault never writes a detail: GAM 15 spins at full CPU on an empty or plain-text one.
func writeFault(spoken dialect, reason string) []byte {
	var w writer
	return w.envelope(spoken, func() {
		w.element("SOAP-ENV:Fault", func() {
			if spoken == soap11 {
				w.leaf("faultcode", "SOAP-ENV:Client")
				w.leaf("faultstring", reason)
				return
			}
			w.element("SOAP-ENV:Code", func() { w.leaf("SOAP-ENV:Value", "SOAP-ENV:Sender") })
			w.raw(`<SOAP-ENV:Reason><SOAP-ENV:Text xml:lang="en">`)
			w.text(reason)
			w.raw("</SOAP-ENV:Text></SOAP-ENV:Reason>")
		})
	})
}

// readReply is given the password, to keep a fault that repeats it out of the log.
func readReply(body *etree.Element, password string) (contract.Result, error) {
	var fields reader
	if fault := fields.child(body, "Fault"); fault != nil {
		reason := fields.text(fault, "faultstring") + fields.text(fields.child(fault, "Reason"), "Text")
		return contract.Result{}, fmt.Errorf("the service sent a SOAP fault: %q", secrets.Screen(reason, password))
	}
	output := fields.holder(body, "WSStatus")
	status, err := strconv.Atoi(strings.TrimSpace(fields.text(output, "WSStatus")))
	if err != nil || status < int(contract.StatusOK) {
		return contract.Result{}, errors.New("the reply has no WSStatus of 1 or more")
	}
	result := contract.Result{Status: contract.Status(status), Message: fields.text(output, "WSMessage")}
	if result.Status == contract.StatusOK {
		result.User = fields.user(fields.child(output, "User"))
		result.ApplicationData = fields.text(output, "ApplicationData")
	}
	if fields.err != nil {
		return contract.Result{}, fields.err
	}
	return result, nil
}

func (r *reader) user(element *etree.Element) contract.User {
	user := contract.User{
		Code: r.text(element, "Code"), FirstName: r.text(element, "FirstName"),
		LastName: r.text(element, "LastName"), Email: r.text(element, "Email"),
	}
	for _, item := range r.items(element, "Properties") {
		user.Properties = append(user.Properties, wire.ReadProperty(r.text(item, "Id"), r.text(item, "Value")))
	}
	for _, item := range r.items(element, "Attributes") {
		multi, _ := strconv.ParseBool(strings.TrimSpace(r.text(item, "IsMultiValue")))
		attribute := contract.Attribute{ID: r.text(item, "Id"), IsMultiValue: multi, Value: r.text(item, "Value")}
		for _, value := range r.items(item, "MultiValues") {
			attribute.MultiValues = append(attribute.MultiValues,
				contract.MultiValue{ID: r.text(value, "Id"), Value: r.text(value, "Value")})
		}
		user.Attributes = append(user.Attributes, attribute)
	}
	for _, item := range r.items(element, "Roles") {
		if code := r.child(item, "RoleCode"); code != nil {
			item = code
		}
		user.Roles = append(user.Roles, item.Text())
	}
	return user
}
