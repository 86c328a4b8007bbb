package inspect

import (
	"encoding/json"

	"github.com/gambridge/gambridge/contract"
)

// sentBirthdays reads a reply's own spelling, which our clients hide by accepting two.
// What cannot be read here is reported as a fault of the reply's form.
func sentBirthdays(text []byte, isJSON bool) []string {
	var properties []contract.Property
	if isJSON {
		var reply struct {
			User struct{ Properties []contract.Property }
		}
		_ = json.Unmarshal(text, &reply) // A value of another type does not stop the rest from being read.
		properties = reply.User.Properties
	} else if document := newDocument(); document.ReadFromBytes(text) == nil {
		for _, item := range document.FindElements("//Gamwsloginout/User/Properties/*") {
			if id, value := item.SelectElement("Id"), item.SelectElement("Value"); id != nil && value != nil {
				property := contract.Property{ID: contract.PropertyID(id.Text()), Value: value.Text()}
				properties = append(properties, property)
			}
		}
	}
	var birthdays []string
	for _, property := range properties {
		if property.ID == contract.PropertyBirthday {
			birthdays = append(birthdays, property.Value)
		}
	}
	return birthdays
}
