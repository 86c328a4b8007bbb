package custom

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/nesting"
)

// decode reads one JSON object, ignoring the letter case of keys. Its errors never quote a value.
func decode[Message request | lenientReply](text []byte, into *Message) error {
	if nesting.JSONExceeds(text, contract.MaxDepth) {
		return fmt.Errorf("the JSON is nested deeper than %d levels", contract.MaxDepth)
	}
	err := json.Unmarshal(text, into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if mismatch.Field == "" {
			return errors.New("the JSON is not an object with fields of the right types")
		}
		return fmt.Errorf("the JSON field %s has the wrong type", mismatch.Field)
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("the text is not valid JSON at byte %d", syntax.Offset)
	}
	return err
}

func encode[Message request | reply1 | reply2 | refusal](message Message) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(message) // These types hold nothing that can fail to encode.
	return text.Bytes()
}

// scalar is text that hand-written programs also send as a number or a boolean.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	if bytes.ContainsAny(data[:1], `"{[n`) {
		return json.Unmarshal(data, (*string)(s))
	}
	*s = scalar(data)
	return nil
}

// list is a JSON array, which GeneXus also writes as {"Items": [...]}.
type list[Item any] []Item

func (l *list[Item]) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return json.Unmarshal(data, (*[]Item)(l))
	}
	var wrapped struct{ Items []Item }
	err := json.Unmarshal(data, &wrapped)
	*l = wrapped.Items
	return err
}
