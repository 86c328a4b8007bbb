package sqltext

import "slices"

// Comparison is how one SELECT of a query compares :login with what is stored.
type Comparison struct {
	// With is the query's WITH clause, and from the tables of that SELECT.
	With, From string
	// Condition holds the parts of its conditions that use :login, and no others.
	Condition []Term
}

// Comparisons finds them in a query that compiles. It passes over a :login that is used in any other way.
func (s Syntax) Comparisons(query string) []Comparison {
	terms := s.Terms(query)
	conditions := loginConditions(terms)
	// A condition in a join would hide the stored names.
	unfiltered := slices.Clone(terms)
	for _, condition := range conditions {
		for i := condition.start; i < condition.end; i++ {
			unfiltered[i].Text = ""
		}
		unfiltered[condition.start].Text = " 1 = 1 "
	}
	var found []Comparison
	previousEnd := 0
	for _, at := range conditions {
		condition, from := terms[at.start:at.end], tablesBefore(unfiltered, at.start)
		if from == "" || !slices.ContainsFunc(condition, MayBeColumn) {
			continue
		}
		if last := len(found) - 1; last >= 0 && found[last].From == from {
			link := Term{Text: " AND "}
			if between := terms[min(previousEnd, at.start):at.start]; ContainsWord(between, "or", "union") {
				link.Text = " OR "
			}
			found[last].Condition = slices.Concat(found[last].Condition, []Term{link}, condition)
		} else {
			found = append(found, Comparison{With: withClause(unfiltered), From: from, Condition: condition})
		}
		previousEnd = at.end
	}
	return found
}

func loginConditions(terms []Term) []span {
	var conditions []span
	for at := 0; at < len(terms); at++ {
		if !terms[at].Is(":" + Login) {
			continue
		}
		if start, end := conditionAround(terms, at); start < end {
			conditions, at = append(conditions, span{start, end}), end-1
		}
	}
	return conditions
}

func withClause(terms []Term) string {
	mainSelect := slices.IndexFunc(terms, func(t Term) bool { return t.depth == 0 && t.Is("select") })
	if mainSelect < 0 || !terms[0].Is("with") {
		return ""
	}
	return Join(terms[:mainSelect])
}

// conditionAround widens from one term, through calls and lists, until it holds a comparison. It is empty if none does.
func conditionAround(terms []Term, at int) (start, end int) {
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
		if ContainsWord(terms[start:end], "select") {
			break // :login is in the select list of a subquery.
		}
		if ContainsWord(terms[start:end], comparers...) {
			return start, end
		}
	}
	return at, at
}

// tablesBefore returns the FROM clause of the SELECT that a condition is in, or "" within a select list.
func tablesBefore(terms []Term, condition int) string {
	depth := terms[condition].depth
	for at := condition - 1; at > 0; at-- {
		depth = min(depth, terms[at].depth)
		switch {
		case terms[at].depth > depth:
		case terms[at].Is("select"):
			return ""
		case terms[at].Is("from") && !terms[at-1].Is("distinct"):
			tables := terms[at+1:]
			endsTables := func(t Term) bool { return t.depth < depth || t.depth == depth && t.Is(afterTables...) }
			if end := slices.IndexFunc(tables, endsTables); end >= 0 {
				tables = tables[:end]
			}
			return Join(tables)
		}
	}
	return ""
}

// Nonsense is added to the end of a text. It changes that text but not the number that MySQL takes it for.
const Nonsense = "#?#"

// StrictTrials rewrites a MySQL query, to find the rows that it returns without taking a word for a number. It
// returns pairs of queries: one for all operands with :login together, and one for each operand alone. A row that only
// the first query of a pair finds was compared as text. In the second query, each operand ends in [Nonsense].
func (s Syntax) StrictTrials(query string) (queries []string) {
	terms := s.Terms(query)
	operands := loginOperands(terms)
	choices := [][]span{operands}
	if len(operands) > 1 {
		choices = slices.AppendSeq(choices, slices.Chunk(operands, 1))
	}
	unchanged := func(operand string) string { return operand }
	for _, chosen := range choices {
		queries = append(queries,
			rewriteOperands(terms, operands, chosen, unchanged), rewriteOperands(terms, operands, chosen, withNonsense))
	}
	return queries
}

// loginOperands finds each :login together with the calls around it, as in lower(trim(:login)).
func loginOperands(terms []Term) (operands []span) {
	for at := 0; at < len(terms); at++ {
		if !terms[at].Is(":" + Login) {
			continue
		}
		operand := span{at, at + 1}
		for {
			call, isInCall := callAround(terms, operand)
			if !isInCall || terms[call.start].Is(numberMakers...) {
				break
			}
			operand = call
		}
		// A call may hold an earlier :login that stood in a numberMaker.
		operands = slices.DeleteFunc(operands, func(earlier span) bool { return earlier.start >= operand.start })
		operands, at = append(operands, operand), operand.end-1
	}
	return operands
}

// numberMakers are the functions that turn a text into a number by its leading digits.
var numberMakers = []string{
	"cast", "convert", "abs", "round", "floor", "ceil", "ceiling", "truncate", "mod", "conv", "format",
}

// rewriteOperands returns the query with the chosen operands rewritten, and NULL for the name in the others.
func rewriteOperands(terms []Term, operands, chosen []span, rewrite func(string) string) string {
	terms = slices.Clone(terms)
	for _, operand := range operands {
		own := terms[operand.start:operand.end]
		if slices.Contains(chosen, operand) {
			rewritten := Term{Text: rewrite(Join(own)), space: " "}
			clear(own)
			own[0] = rewritten
			continue
		}
		for i := range own {
			if own[i].Is(":" + Login) {
				own[i].Text = " NULL"
			}
		}
	}
	return Join(terms)
}

// withNonsense returns an operand that equals a stored value only if MySQL takes a word for a number.
// An operand that is a proper number becomes NULL, which equals nothing.
func withNonsense(operand string) string {
	return "IF(CONVERT(" + operand + " USING ascii) REGEXP '^-?[0-9]+([.][0-9]+)?$', NULL, " +
		"CONCAT(" + operand + ", '" + Nonsense + "'))"
}

// callAround returns the call of a function that has these terms among its arguments, unless the call holds a
// comparison or a query of its own.
func callAround(terms []Term, inner span) (call span, found bool) {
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
	return span{opening - 1, closing + 1}, !ContainsWord(within, "select") && !ContainsWord(within, comparers...)
}
