package sql

import (
	"slices"
	"strings"
)

// comparison is how one SELECT of a query compares :login with what is stored.
type comparison struct {
	// with is the query's WITH clause, and from the tables of that SELECT.
	with, from string
	// condition holds the parts of its conditions that use :login, and no others.
	condition []term
}

// term is a token, or a dotted name.
type term struct {
	text string
	// space is what stood before it: "" or " ".
	space string
	// depth counts the parentheses around it. A parenthesis does not count itself.
	depth int
	// mayBeColumn marks a name. Only the engine knows whether it is a column.
	mayBeColumn bool
}

func (t term) is(words ...string) bool { return slices.Contains(words, strings.ToLower(t.text)) }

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

// comparisons finds them in a query that compiles. It passes over a :login that is used in any other way.
func (s syntax) comparisons(query string) []comparison {
	terms := s.terms(query)
	conditions := loginConditions(terms)
	// A condition in a join would hide the stored names.
	unfiltered := slices.Clone(terms)
	for _, condition := range conditions {
		for i := condition.start; i < condition.end; i++ {
			unfiltered[i].text = ""
		}
		unfiltered[condition.start].text = " 1 = 1 "
	}
	var found []comparison
	previousEnd := 0
	for _, at := range conditions {
		condition, from := terms[at.start:at.end], tablesBefore(unfiltered, at.start)
		if from == "" || !slices.ContainsFunc(condition, mayBeColumnTerm) {
			continue
		}
		if last := len(found) - 1; last >= 0 && found[last].from == from {
			link := term{text: " AND "}
			if between := terms[min(previousEnd, at.start):at.start]; containsWord(between, "or", "union") {
				link.text = " OR "
			}
			found[last].condition = slices.Concat(found[last].condition, []term{link}, condition)
		} else {
			found = append(found, comparison{with: withClause(unfiltered), from: from, condition: condition})
		}
		previousEnd = at.end
	}
	return found
}

type span struct{ start, end int }

func loginConditions(terms []term) []span {
	var conditions []span
	for at := 0; at < len(terms); at++ {
		if !terms[at].is(":" + parameterLogin) {
			continue
		}
		if start, end := conditionAround(terms, at); start < end {
			conditions, at = append(conditions, span{start, end}), end-1
		}
	}
	return conditions
}

func withClause(terms []term) string {
	mainSelect := slices.IndexFunc(terms, func(t term) bool { return t.depth == 0 && t.is("select") })
	if mainSelect < 0 || !terms[0].is("with") {
		return ""
	}
	return join(terms[:mainSelect])
}

func (s syntax) terms(query string) []term {
	var terms []term
	depth, space := 0, ""
	for rest := query; rest != ""; {
		length, isBlank, err := s.token(rest)
		if err != nil {
			return nil
		}
		next := term{text: rest[:length], space: space, depth: depth}
		rest, space = rest[length:], ""
		last := len(terms) - 1
		switch {
		case isBlank:
			space = " "
			continue
		case next.is("("):
			depth++
		case next.is(")"):
			depth--
			next.depth = depth
		case last >= 0 && (next.is(".") || strings.HasSuffix(terms[last].text, ".")):
			terms[last].text += next.text
			continue
		}
		terms = append(terms, next)
	}
	for i := range terms {
		terms[i].mayBeColumn = mayBeColumn(terms, i)
	}
	return terms
}

func mayBeColumn(terms []term, at int) bool {
	t := terms[at]
	isQuoted := len(t.text) > 1 && strings.ContainsAny(t.text[:1], "\"`[")
	isName := isQuoted || word.MatchString(t.text) && !t.is(notColumns...)
	isType := at > 0 && terms[at-1].is(beforeTypes...)
	return isName && !isType && !isCalled(terms, at)
}

func mayBeColumnTerm(t term) bool { return t.mayBeColumn }

func isCalled(terms []term, at int) bool { return at+1 < len(terms) && terms[at+1].is("(") }

// callAround returns the call of a function that has these terms among its arguments, unless the call holds a
// comparison or a query of its own.
func callAround(terms []term, inner span) (call span, found bool) {
	isOutside := func(i int) bool { return terms[i].depth < terms[inner.start].depth }
	opening, closing := inner.start, inner.end
	for opening > 0 && !isOutside(opening) {
		opening--
	}
	for closing < len(terms) && !isOutside(closing) {
		closing++
	}
	if opening == 0 || closing == len(terms) || !isFunction(terms[opening-1]) {
		return span{}, false
	}
	within := terms[opening:closing]
	return span{opening - 1, closing + 1}, !containsWord(within, "select") && !containsWord(within, comparers...)
}

// isFunction tells the name of a function from a keyword, for a term that stands before a parenthesis.
func isFunction(t term) bool {
	isKeyword := t.is(aroundConditions...) || t.is(notColumns...) ||
		t.is("from", "as", "by", "case", "else", "exists", "between", "xor", "distinct", "any", "all")
	return t.is("left", "right") || word.MatchString(t.text) && !isKeyword
}

func isEdgeOfCondition(terms []term, at int) bool {
	return terms[at].is(aroundConditions...) && (!isFunction(terms[at]) || !isCalled(terms, at))
}

// conditionAround widens from one term, through calls and lists, until it holds a comparison. It is empty if none does.
func conditionAround(terms []term, at int) (start, end int) {
	start, end = at, at+1
	for depth := terms[at].depth; depth >= 0; depth-- {
		belongs := func(i int) bool {
			return terms[i].depth > depth || terms[i].depth == depth && !isEdgeOfCondition(terms, i)
		}
		for start > 0 && belongs(start-1) {
			start--
		}
		for end < len(terms) && belongs(end) {
			end++
		}
		if containsWord(terms[start:end], "select") {
			break // :login is in the select list of a subquery.
		}
		if containsWord(terms[start:end], comparers...) {
			return start, end
		}
	}
	return at, at
}

// tablesBefore returns the FROM clause of the SELECT that a condition is in, or "" within a select list.
func tablesBefore(terms []term, condition int) string {
	depth := terms[condition].depth
	for at := condition - 1; at > 0; at-- {
		depth = min(depth, terms[at].depth)
		switch {
		case terms[at].depth > depth:
		case terms[at].is("select"):
			return ""
		case terms[at].is("from") && !terms[at-1].is("distinct"):
			tables := terms[at+1:]
			endsTables := func(t term) bool { return t.depth < depth || t.depth == depth && t.is(afterTables...) }
			if end := slices.IndexFunc(tables, endsTables); end >= 0 {
				tables = tables[:end]
			}
			return join(tables)
		}
	}
	return ""
}

func containsWord(terms []term, words ...string) bool {
	return slices.ContainsFunc(terms, func(t term) bool { return t.is(words...) })
}

func join(terms []term) string {
	var text strings.Builder
	for _, t := range terms {
		text.WriteString(t.space + t.text)
	}
	return strings.TrimSpace(text.String())
}
