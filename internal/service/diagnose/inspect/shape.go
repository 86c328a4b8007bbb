package inspect

import (
	"maps"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/wsdl"
)

// shape is what GAM reads at one place of a reply: text, a record with fields, or a collection of one item.
type shape struct {
	fields   map[string]shape
	itemName string
	item     *shape
}

func (s shape) names() []string { return slices.Sorted(maps.Keys(s.fields)) }

func replyShape(version contract.Version, items wsdl.ItemNames) shape {
	names, text := wsdl.NamesFor(version, items), shape{}
	collection := func(itemName string, item shape) shape { return shape{itemName: itemName, item: &item} }
	user := map[string]shape{"Code": text, "FirstName": text, "LastName": text, names.Email: text}
	reply := map[string]shape{"WSVersion": text, "WSStatus": text, "WSMessage": text, "User": {fields: user}}
	if version == contract.Version1 {
		user["Roles"] = collection(names.RoleItem, shape{fields: map[string]shape{"RoleCode": text}})
		return shape{fields: reply}
	}
	pair := shape{fields: map[string]shape{"Id": text, "Value": text}}
	user["Roles"], user["Properties"], reply["ApplicationData"] = collection(names.RoleItem,
		text), collection(names.PropertyItem, pair), text
	user["Attributes"] = collection(names.AttributeItem, shape{fields: map[string]shape{
		"Id": text, "IsMultiValue": text, "Value": text, "MultiValues": collection(names.MultiValueItem, pair),
	}})
	return shape{fields: reply}
}
