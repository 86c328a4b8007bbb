// Package nesting refuses JSON and XML whose shape would make a parser spend much time or memory.
package nesting

import (
	"bytes"
	"encoding/json"
)

// JSONExceeds reports whether a text is JSON that is nested deeper than maxDepth.
func JSONExceeds(text []byte, maxDepth int) bool {
	if bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) <= maxDepth {
		return false
	}
	tokens := json.NewDecoder(bytes.NewReader(text))
	tokens.UseNumber()
	for depth := 0; depth <= maxDepth; {
		token, err := tokens.Token()
		if err != nil {
			return false
		}
		switch token {
		case json.Delim('{'), json.Delim('['):
			depth++
		case json.Delim('}'), json.Delim(']'):
			depth--
		}
	}
	return true
}
