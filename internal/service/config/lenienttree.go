package config

import (
	"slices"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/gambridge/gambridge/contract"
)

// parseLeniently reads a file as the first release did, which took some that are not YAML, such as {dsn:gam.db}.
// It is asked only where [parseTree] leads to mistakes, and returns nil if it cannot read the file either.
func parseLeniently(text string) *node {
	tokens := lexer.Tokenize(text)
	if !isWithinLimits(tokens) {
		return nil
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		return nil
	}
	documents := slices.DeleteFunc(file.Docs, func(document *ast.DocumentNode) bool {
		return document.Body == nil || document.Body.Type() == ast.DirectiveType
	})
	if len(documents) != 1 {
		return nil
	}
	converter := lenientConverter{converter{anchors: map[string]*node{}}}
	if root := converter.convert(documents[0].Body, 1); converter.problem == nil {
		return root
	}
	return nil
}

func isWithinLimits(tokens token.Tokens) bool {
	brackets, onLine, line := 0, 0, 0
	for _, t := range tokens {
		if t.Position.Line != line {
			line, onLine = t.Position.Line, 0
		}
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets--
		case token.SequenceEntryType, token.MappingKeyType:
			onLine++
		default:
		}
		if brackets+onLine > contract.MaxDepth {
			return false
		}
	}
	return len(tokens) <= maxItems
}

type lenientConverter struct{ converter }

func (c *lenientConverter) convert(source ast.Node, line int) *node {
	if source == nil || source.GetToken() == nil {
		return &node{line: line}
	}
	line = source.GetToken().Position.Line
	switch source := source.(type) {
	case *ast.NullNode:
		return &node{line: line}
	case *ast.StringNode:
		return &node{kind: kindText, line: line, text: source.Value}
	case *ast.LiteralNode:
		return &node{kind: kindText, line: line, text: source.Value.Value}
	case *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode, *ast.InfinityNode, *ast.NanNode, *ast.MergeKeyNode:
		return &node{kind: kindText, line: line, text: source.GetToken().Value}
	case *ast.SequenceNode:
		list := &node{kind: kindList, line: line}
		for _, item := range source.Values {
			list.items = append(list.items, c.convert(item, line))
		}
		return list
	case *ast.MappingNode:
		var pairs []pair
		for _, each := range source.Values {
			pairs = append(pairs, pair{c.convert(each.Key, line), c.convert(each.Value, line), each.Key.IsMergeKey()})
		}
		return c.mapOf(pairs, line)
	case *ast.AnchorNode:
		value := c.convert(source.Value, line)
		c.anchors[c.convert(source.Name, line).text] = value
		return value
	case *ast.AliasNode:
		if value, defined := c.anchors[c.convert(source.Value, line).text]; defined {
			return value
		}
	}
	return c.fail(line, needsQuotes)
}
