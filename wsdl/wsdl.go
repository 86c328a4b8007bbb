// Package wsdl holds the document/literal WSDL of GAM's login service, and the
// element names that differ between versions of the contract and of GAM.
package wsdl

import (
	"embed"
	"io"
	"text/template"

	"github.com/gambridge/gambridge/contract"
)

// ItemNames chooses how the items of a reply's collections are spelled. GAM
// silently reads a collection with the other spelling as empty, and its
// requests do not tell which one it expects.
type ItemNames string

// The zero ItemNames means GAM16.
const (
	GAM16 ItemNames = "gam16" // GeneXus 16 and later
	GAM15 ItemNames = "gam15"
)

// Names holds the spellings of one version of the contract for one version of GAM.
type Names struct {
	SOAPAction string
	// Operation is the request's body element. The reply's is Operation + "Response".
	Operation string
	Email     string
	// The items of the reply's collections. Version 1.0 has only RoleItem.
	PropertyItem, AttributeItem, MultiValueItem, RoleItem string
}

// NamesFor returns the spellings to use. The zero version means 2.0.
func NamesFor(version contract.Version, items ItemNames) Names {
	if version == contract.Version1 {
		names := Names{
			SOAPAction: "GAMaction/AGAMWSLOG.Execute", Operation: "gamwslog.Execute", Email: "EMail", RoleItem: "RoleItem",
		}
		if items == GAM15 {
			names.RoleItem = "GAMWSLoginOutUserSDT.RoleItem"
		}
		return names
	}
	names := Names{
		SOAPAction: "GAMaction/AGAMWSLOGIN_V20.Execute", Operation: "gamwslogin_v20.Execute", Email: "Email",
		PropertyItem: "item", AttributeItem: "item", MultiValueItem: "GAMWSLoginOutUserAttMVSDT", RoleItem: "item",
	}
	if items == GAM15 {
		names.PropertyItem, names.AttributeItem = "GAMWSLoginOutUserPropSDT", "GAMWSLoginOutUserAttSDT"
	}
	return names
}

//go:embed *.xml
var files embed.FS

var document = template.Must(template.ParseFS(files, "service.xml", "types-*.xml"))

// Write writes the WSDL of a service at this address.
func Write(w io.Writer, version contract.Version, items ItemNames, address string) error {
	return document.Execute(w, struct {
		Names
		Version1 bool
		Address  string
	}{NamesFor(version, items), version == contract.Version1, contract.CleanText(address)})
}
