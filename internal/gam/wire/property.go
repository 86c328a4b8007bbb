// Package wire holds what the SOAP and the JSON form of the login share.
package wire

import (
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/birthday"
)

// WriteProperties returns a copy, never nil, with each value as it travels.
func WriteProperties(properties []contract.Property) []contract.Property {
	written := append([]contract.Property{}, properties...)
	for i, property := range written {
		if property.ID == contract.PropertyBirthday {
			written[i].Value = birthday.WithSlashes(property.Value)
		}
	}
	return written
}

// ReadProperty makes the Go value of a property that has arrived.
func ReadProperty(id, value string) contract.Property {
	property := contract.Property{ID: contract.PropertyID(id), Value: value}
	if property.ID == contract.PropertyBirthday {
		property.Value = birthday.WithDashes(value)
	}
	return property
}
