// Package generic has two small functions that the standard library lacks.
package generic

import "slices"

// Find returns the first item that matches.
func Find[Item any](items []Item, matches func(Item) bool) (item Item, found bool) {
	if at := slices.IndexFunc(items, matches); at >= 0 {
		return items[at], true
	}
	return item, false
}

// ValueOr returns what a pointer points to, or else fallback.
func ValueOr[Value any](given *Value, fallback Value) Value {
	if given != nil {
		return *given
	}
	return fallback
}
