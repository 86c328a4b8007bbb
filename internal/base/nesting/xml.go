package nesting

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
)

// These limits are far above any real document. Each bounds work that a signature library repeats at every element.
const (
	maxAttributes = 32  // of one element, with its namespace declarations
	maxNamespaces = 32  // declared by an element and its ancestors together
	maxNameBytes  = 128 // of a name, a prefix or a namespace
	maxComments   = 100 // with processing instructions
	// attributesPerElement bounds the whole document's attributes, before the parser collects those of an element.
	attributesPerElement = 10
	// weightPerElement bounds the sum of the depths of all elements, attributes and texts. The library copies each of
	// them once for every element around it.
	weightPerElement = 30
)

// CheckXML reads a document once, and says which limit it exceeds. It also refuses a DOCTYPE.
func CheckXML(text []byte, maxDepth, maxElements int) error {
	if limit := attributesPerElement * maxElements; bytes.Count(text, []byte("=")) > limit {
		return fmt.Errorf("the XML has more than %d attributes", limit)
	}
	tokens := xml.NewDecoder(bytes.NewReader(text))
	tokens.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	shape := xmlShape{maxDepth: maxDepth, maxElements: maxElements, namespaces: []int{0}}
	for {
		token, err := tokens.RawToken()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("the text is not XML at byte %d", tokens.InputOffset())
		}
		if err := shape.add(token); err != nil {
			return err
		}
		if shape.weight > weightPerElement*maxElements {
			return errors.New("the XML has too many parts that are nested deeply")
		}
	}
}

// xmlShape counts what has been read of a document.
type xmlShape struct {
	maxDepth, maxElements      int
	elements, comments, weight int
	// namespaces has the number of declarations in force at each open element, after a 0 for the document itself.
	namespaces []int
}

func (s *xmlShape) add(token xml.Token) error {
	switch token := token.(type) {
	case xml.StartElement:
		s.weight += len(s.namespaces) * (1 + len(token.Attr))
		return s.open(token)
	case xml.CharData:
		s.weight += len(s.namespaces)
	case xml.EndElement:
		if s.namespaces = s.namespaces[:len(s.namespaces)-1]; len(s.namespaces) == 0 {
			return errors.New("the XML closes an element that is not open")
		}
	case xml.Directive:
		return errors.New("the XML has a DOCTYPE, which is not allowed")
	case xml.Comment, xml.ProcInst:
		if s.comments++; s.comments > maxComments {
			return fmt.Errorf("the XML has more than %d comments", maxComments)
		}
	}
	return nil
}

func (s *xmlShape) open(element xml.StartElement) error {
	declared, longest := s.namespaces[len(s.namespaces)-1], max(len(element.Name.Space), len(element.Name.Local))
	for _, attribute := range element.Attr {
		longest = max(longest, len(attribute.Name.Space), len(attribute.Name.Local))
		if attribute.Name.Space == "xmlns" || attribute.Name == (xml.Name{Local: "xmlns"}) {
			declared, longest = declared+1, max(longest, writtenLength(attribute.Value))
		}
	}
	s.elements, s.namespaces = s.elements+1, append(s.namespaces, declared)
	switch {
	case len(s.namespaces)-1 > s.maxDepth:
		return fmt.Errorf("the XML is nested deeper than %d levels", s.maxDepth)
	case s.elements > s.maxElements:
		return fmt.Errorf("the XML has more than %d elements", s.maxElements)
	case len(element.Attr) > maxAttributes:
		return fmt.Errorf("an XML element has more than %d attributes", maxAttributes)
	case declared > maxNamespaces:
		return fmt.Errorf("the XML declares more than %d namespaces at once", maxNamespaces)
	case longest > maxNameBytes:
		return fmt.Errorf("an XML name or namespace is longer than %d bytes", maxNameBytes)
	}
	return nil
}

// writtenLength counts a text with its escapes. The canonical form repeats a namespace at each element that uses it.
func writtenLength(text string) int {
	var written bytes.Buffer
	_ = xml.EscapeText(&written, []byte(text)) // A buffer takes every write.
	return written.Len()
}
