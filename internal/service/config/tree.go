package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"

	"github.com/gambridge/gambridge/contract"
)

// maxItems and maxEntries keep a hostile file from costing more than a moment.
const (
	maxItems   = 50_000
	maxEntries = 5_000
)

const (
	needsQuotes = "a value that starts with *, ! or ? needs 'single quotes'"
	syntaxHelp  = `indent with spaces, put 'single quotes' around a value with \, #, {, |, > or ": " in it, and double any ' inside them`
)

type kind int

const (
	kindEmpty kind = iota
	kindText
	kindList
	kindMap
)

// node is YAML without types: every scalar stays as it was written, so that a key of 32 digits is not read as a number.
type node struct {
	kind    kind
	line    int
	text    string
	items   []*node
	entries []entry
}

type entry struct {
	key   string
	line  int
	value *node
}

func (n *node) find(key string) (entry, bool) {
	at := slices.IndexFunc(n.entries, func(e entry) bool { return e.key == key })
	if at < 0 {
		return entry{}, false
	}
	return n.entries[at], true
}

var pastedSpace = regexp.MustCompile(`(?m)^[ -]*(\w+: *)?\x{A0}`)

// version matches 1.2, which the parser refuses. The two differ in types, and no value here has one.
var version = regexp.MustCompile(`(?m)^%YAML +1\.2`)

// parseTree reports a syntax error without the line's text, which could hold a secret.
func parseTree(text string) (*node, *Problem) {
	if at := pastedSpace.FindStringIndex(text); at != nil {
		const message = "it has a non-breaking space, as text pasted from a web page does; type the spaces again"
		return nil, &Problem{lineAt(text, at[0]), message}
	}
	var documents []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(version.ReplaceAllString(text, "%YAML 1.1"))); len(documents) < 2; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, syntaxProblem(text, err)
		}
		if len(document.Content) == 1 && !isNull(document.Content[0]) {
			documents = append(documents, document.Content[0])
		}
	}
	if len(documents) != 1 {
		return nil, &Problem{1, "the file must hold one YAML document; gambridge init writes one"}
	}
	c := converter{anchors: map[string]*node{}}
	root := c.convert(documents[0], 0)
	return root, c.problem
}

func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }

func syntaxProblem(text string, err error) *Problem {
	located, isLocated := errors.AsType[*yaml.LoadError](err)
	if !isLocated {
		return &Problem{1, "not valid YAML; " + syntaxHelp}
	}
	line := located.Mark.Line
	if strings.Contains(located.ContextMsg, "quoted scalar") || strings.Contains(located.ContextMsg, "simple key") {
		line = located.ContextMark.Line // Where the quote opens or the colon lacks, and not where that shows.
	}
	if at := strings.IndexFunc(text, isControl); located.Stage == yaml.ReaderStage && at >= 0 {
		return &Problem{lineAt(text, at), "it has a control character; type the line again"}
	}
	if strings.Contains(located.Message, "anchor") { // The message would quote it.
		return &Problem{max(line, 1), needsQuotes}
	}
	return &Problem{max(line, 1), "not valid YAML: " + located.Message + "; " + syntaxHelp}
}

func isControl(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }

func isNull(source *yaml.Node) bool { return source.Kind == yaml.ScalarNode && source.Tag == "!!null" }

type converter struct {
	anchors map[string]*node
	items   int
	problem *Problem
}

func (c *converter) fail(line int, message string) *node {
	c.problem = cmp.Or(c.problem, &Problem{line, message})
	return &node{line: line}
}

func (c *converter) convert(source *yaml.Node, depth int) *node {
	c.items++
	switch {
	case depth >= contract.MaxDepth && source.Kind != yaml.ScalarNode:
		return c.fail(source.Line, fmt.Sprintf("it is nested deeper than %d levels", contract.MaxDepth))
	case c.items > maxItems:
		return c.fail(1, fmt.Sprintf("the file has more than %d items", maxItems))
	case source.Style&yaml.TaggedStyle != 0, source.Tag == "!":
		return c.fail(source.Line, needsQuotes)
	}
	converted := c.convertContent(source, depth)
	if source.Anchor != "" {
		c.anchors[source.Anchor] = converted
	}
	return converted
}

func (c *converter) convertContent(source *yaml.Node, depth int) *node {
	switch source.Kind {
	case yaml.ScalarNode:
		if isNull(source) {
			return &node{line: source.Line}
		}
		return &node{kind: kindText, line: source.Line, text: source.Value}
	case yaml.SequenceNode:
		list := &node{kind: kindList, line: source.Line}
		for _, item := range source.Content {
			list.items = append(list.items, c.convert(item, depth+1))
		}
		return list
	case yaml.MappingNode:
		var pairs []pair
		for both := range slices.Chunk(source.Content, 2) {
			pairs = append(pairs, pair{c.convert(both[0], depth+1), c.convert(both[1], depth+1), both[0].Tag == "!!merge"})
		}
		return c.mapOf(pairs, source.Line)
	}
	if value, defined := c.anchors[source.Value]; defined {
		return value
	}
	return c.fail(source.Line, needsQuotes)
}

type pair struct {
	key, value *node
	isMerge    bool
}

func (c *converter) mapOf(pairs []pair, line int) *node {
	result := &node{kind: kindMap, line: line}
	var merged []entry
	for _, p := range pairs {
		earlier, isRepeated := result.find(p.key.text)
		switch {
		case p.isMerge && p.value.kind == kindMap:
			merged = append(merged, p.value.entries...)
		case p.isMerge && p.value.kind == kindList:
			for _, item := range p.value.items {
				if merged = append(merged, item.entries...); item.kind != kindMap || len(merged) > maxEntries {
					return c.fail(item.line, "<< takes sections, with a few keys each")
				}
			}
		case p.key.kind != kindText:
			return c.fail(p.key.line, "a key must be plain text")
		case isRepeated:
			return c.fail(p.key.line, fmt.Sprintf("the key %.60q is already defined on line %d", p.key.text, earlier.line))
		case p.value.kind == kindEmpty && strings.Contains(p.key.text, ":"):
			return c.fail(p.key.line, "a key needs a space after its colon, and then a value")
		default:
			result.entries = append(result.entries, entry{p.key.text, p.key.line, p.value})
		}
		if len(merged)+len(result.entries) > maxEntries {
			return c.fail(line, fmt.Sprintf("a section has more than %d keys", maxEntries))
		}
	}
	for _, e := range merged {
		if _, overridden := result.find(e.key); !overridden {
			result.entries = append(result.entries, e)
		}
	}
	return result
}
