package sqltext

import (
	"slices"
	"strings"
)

// Term is a token, or a dotted name.
type Term struct {
	Text string
	// space is what stood before it: "" or " ".
	space string
	// depth counts the parentheses around it. A parenthesis does not count itself.
	depth int
	// MayBeColumn marks a name. Only the engine knows whether it is a column.
	MayBeColumn bool
}

// Is reports whether the term is one of these words, which are in lower case.
func (t Term) Is(words ...string) bool { return slices.Contains(words, strings.ToLower(t.Text)) }

var (
	afterTables = []string{
		"where", "group", "having", "order", "limit", "offset", "fetch", "for", "option", "window",
		"union", "intersect", "except", "minus", ";",
	}
	aroundConditions = append([]string{
		"select", "and", "or", "on", "when", "then", ",", "join", "inner", "left", "right", "full", "cross",
	}, afterTables...)
	comparers = []string{"=", "~", "in", "is", "like", "ilike", "glob", "regexp", "rlike"}
	// beforeTypes are followed by the name of a type, a collation or a character set.
	beforeTypes = []string{"::", "as", "collate", "using"}
	notColumns  = append([]string{"null", "true", "false", "not", "binary"}, comparers...)
)

type span struct{ start, end int }

// Terms splits a query, and leaves out its comments.
func (s Syntax) Terms(query string) []Term {
	var terms []Term
	depth, space := 0, ""
	for rest := query; rest != ""; {
		length, isBlank, err := s.token(rest)
		if err != nil {
			return nil
		}
		next := Term{Text: rest[:length], space: space, depth: depth}
		rest, space = rest[length:], ""
		last := len(terms) - 1
		switch {
		case isBlank:
			space = " "
			continue
		case next.Is("("):
			depth++
		case next.Is(")"):
			depth--
			next.depth = depth
		case last >= 0 && (next.Is(".") || strings.HasSuffix(terms[last].Text, ".")):
			terms[last].Text += next.Text
			continue
		}
		terms = append(terms, next)
	}
	for i := range terms {
		terms[i].MayBeColumn = mayBeColumn(terms, i)
	}
	return terms
}

func mayBeColumn(terms []Term, at int) bool {
	t := terms[at]
	isQuoted := len(t.Text) > 1 && strings.ContainsAny(t.Text[:1], "\"`[")
	isName := isQuoted || word.MatchString(t.Text) && !t.Is(notColumns...)
	isType := at > 0 && terms[at-1].Is(beforeTypes...)
	return isName && !isType && !IsCalled(terms, at)
}

// MayBeColumn reports whether a term is a name.
func MayBeColumn(t Term) bool { return t.MayBeColumn }

// IsCalled reports whether a parenthesis follows a term.
func IsCalled(terms []Term, at int) bool { return at+1 < len(terms) && terms[at+1].Is("(") }

// isFunction tells the name of a function from a keyword, for a term that stands before a parenthesis.
func isFunction(t Term) bool {
	isKeyword := t.Is(aroundConditions...) || t.Is(notColumns...) ||
		t.Is("from", "as", "by", "case", "else", "exists", "between", "xor", "distinct", "any", "all")
	return t.Is("left", "right") || word.MatchString(t.Text) && !isKeyword
}

func isEdgeOfCondition(terms []Term, at int) bool {
	return terms[at].Is(aroundConditions...) && (!isFunction(terms[at]) || !IsCalled(terms, at))
}

// ContainsWord reports whether any term is one of these words.
func ContainsWord(terms []Term, words ...string) bool {
	return slices.ContainsFunc(terms, func(t Term) bool { return t.Is(words...) })
}

// Join turns terms back into SQL.
func Join(terms []Term) string {
	var text strings.Builder
	for _, t := range terms {
		text.WriteString(t.space + t.Text)
	}
	return strings.TrimSpace(text.String())
}

// TableCalled returns the table that a query gives this alias or name, as the query writes it.
func TableCalled(terms []Term, alias string) string {
	isAlias := func(name string) bool { return strings.EqualFold(unquote(name), unquote(alias)) }
	for at := 1; at < len(terms); at++ {
		if !terms[at].MayBeColumn || !isInTableList(terms, at) {
			continue
		}
		name, after := terms[at].Text, terms[at+1:]
		if len(after) > 1 && after[0].Is("as") {
			after = after[1:]
		}
		if _, bare := SplitQualifier(name); isAlias(name) || isAlias(bare) || len(after) > 0 && isAlias(after[0].Text) {
			return name
		}
	}
	return alias
}

// isInTableList reports whether a term stands where FROM or JOIN expects a table.
func isInTableList(terms []Term, at int) bool {
	if !terms[at-1].Is(",") {
		return terms[at-1].Is("from", "join")
	}
	for before := at - 1; before >= 0 && terms[before].depth >= terms[at].depth; before-- {
		if t := terms[before]; t.depth == terms[at].depth && (t.Is("from", "select") || t.Is(afterTables...)) {
			return t.Is("from")
		}
	}
	return false
}

// Equalities returns the two sides of each =, both ways round. A side is a name or a call, with its casts.
func Equalities(terms []Term) (pairs [][2][]Term) {
	for at, t := range terms {
		if !t.Is("=") || at == 0 {
			continue
		}
		endsSide := func(i int) bool {
			isEdge := isEdgeOfCondition(terms, i) || terms[i].Is("not", "as", "from", "else", "end")
			return terms[i].depth < t.depth || terms[i].depth == t.depth && isEdge
		}
		start, end := at, at+1
		for start > 0 && !endsSide(start-1) {
			start--
		}
		for end < len(terms) && !endsSide(end) {
			end++
		}
		left, right := terms[start:at], terms[at+1:end]
		pairs = append(pairs, [2][]Term{left, right}, [2][]Term{right, left})
	}
	return pairs
}

// SplitQualifier splits u.login into u and login.
func SplitQualifier(name string) (qualifier, bare string) {
	if at := strings.LastIndex(name, "."); at >= 0 {
		return name[:at], name[at+1:]
	}
	return "", name
}

func unquote(name string) string { return strings.Trim(name, "\"`[]") }
