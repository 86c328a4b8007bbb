// Package sqltext reads and rewrites the administrator's queries. It works on text alone, and asks no database.
package sqltext

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gambridge/gambridge/internal/base/invisible"
)

// The names of a query's parameters, without the colon.
const (
	Login        = "login"
	Password     = "password"
	Code         = "code"
	CustomPrefix = "param_"
)

// AnyParameter allows every name in [Syntax.Compile].
var AnyParameter = []string{Login, Code, Password}

// Statement is a query with the driver's own placeholders, and the name behind each in order.
type Statement struct {
	// Key is its name in the configuration, if it has one.
	Key        string
	Text       string
	Parameters []string
}

// Syntax is what must be known of a dialect to find :name outside quotes and comments.
type Syntax struct {
	// Placeholder is followed by a number unless it is "?".
	Placeholder      string
	BackslashEscapes bool // 'it\'s'
	HashComments     bool
	Backticks        bool
	Brackets         bool // [a name]
	NestedComments   bool
	PostgresStrings  bool // $tag$…$tag$ and E'…'
	OracleStrings    bool // q'[…]'
}

var (
	word        = regexp.MustCompile(`^[\pL_][\pL\pN_$]*`)
	dollarQuote = regexp.MustCompile(`^\$([\pL_][\pL\pN_]*)?\$`)
	// Writes are refused even though every query runs read-only where the engine can, since two engines cannot.
	Writes = []string{"insert", "update", "delete", "merge", "drop", "alter", "create", "grant", "into", "exec", "execute"}
)

// Compile gives each use of a parameter a placeholder of its own, so that the engine infers each type apart.
func (s Syntax) Compile(query string, allowed []string) (Statement, error) {
	var compiled Statement
	var text strings.Builder
	started, ended := false, false
	for rest := query; rest != ""; {
		length, isBlank, err := s.token(rest)
		if err != nil {
			return Statement{}, err
		}
		token, lower := rest[:length], strings.ToLower(rest[:length])
		rest = rest[length:]
		if err := refusePasted(query, len(query)-len(rest)-length); err != nil {
			return Statement{}, err
		}
		switch {
		case isBlank && ended:
			continue
		case isBlank:
		case ended:
			return Statement{}, errors.New("it holds more than one statement")
		case token == ";":
			ended = true // Oracle refuses a closing semicolon.
			continue
		case !started && token != "(" && lower != "select" && lower != "with":
			return Statement{}, errors.New("it must be a SELECT")
		case slices.Contains(Writes, lower):
			return Statement{}, fmt.Errorf("it must only read, but holds %s; put a name in quotes if it is a column", token)
		case token == "?" && s.Placeholder == "?":
			return Statement{}, fmt.Errorf("write :%s in place of ?", allowed[0])
		case len(token) > 1 && token[0] == ':' && token != "::":
			name := lower[1:]
			if id, custom := strings.CutPrefix(token[1:], CustomPrefix); custom && id != "" {
				name = token[1:]
			} else if !slices.Contains(allowed, name) {
				return Statement{}, fmt.Errorf("there is no parameter %s; use :%s, or :%sID for a custom parameter",
					token, strings.Join(allowed, ", :"), CustomPrefix)
			}
			compiled.Parameters = append(compiled.Parameters, name)
			if token = s.Placeholder; token != "?" {
				token += strconv.Itoa(len(compiled.Parameters))
			}
		}
		started = started || !isBlank && token != "("
		text.WriteString(token)
	}
	if !started {
		return Statement{}, errors.New("it is empty")
	}
	compiled.Text = text.String()
	return compiled, nil
}

// refusePasted names a character at the start of a token that makes a syntax error of SQL that looks right.
func refusePasted(query string, at int) error {
	first, _ := utf8.DecodeRuneInString(query[at:])
	if !invisible.Is(first) {
		return nil
	}
	line := 1 + strings.Count(query[:at], "\n")
	return fmt.Errorf("it has %w, as pasted text does; type line %d of the query again", invisible.Character(first), line)
}

// token measures the next token of rest. Blanks are white space and comments.
func (s Syntax) token(rest string) (length int, isBlank bool, err error) {
	first := rest[0]
	switch {
	case first <= ' ':
		return 1, true, nil
	case strings.HasPrefix(rest, "--"), first == '#' && s.HashComments:
		line, _, _ := strings.Cut(rest, "\n")
		return len(line), true, nil
	case strings.HasPrefix(rest, "/*"):
		length, err = s.blockComment(rest)
		return length, true, err
	case first == '\'', first == '"':
		length, err = quoted(rest, 1, first, s.BackslashEscapes)
	case first == '`' && s.Backticks:
		length, err = quoted(rest, 1, '`', false)
	case first == '[' && s.Brackets:
		length, err = quoted(rest, 1, ']', false)
	case first == '$' && s.PostgresStrings && dollarQuote.MatchString(rest):
		tag := dollarQuote.FindString(rest)
		length, err = until(rest, len(tag), tag)
	case strings.HasPrefix(rest, "::"):
		length = 2
	case first == ':':
		length = 1 + len(word.FindString(rest[1:]))
	default:
		length, err = s.wordOrString(rest)
	}
	return length, false, err
}

// wordOrString measures a word, with the string that it introduces if it changes that string's rules.
func (s Syntax) wordOrString(rest string) (int, error) {
	name := word.FindString(rest)
	after, lower := rest[len(name):], strings.ToLower(name)
	switch opens := strings.HasPrefix(after, "'"); {
	case opens && s.PostgresStrings && lower == "e":
		return quoted(rest, 2, '\'', true)
	case opens && s.OracleStrings && (lower == "q" || lower == "nq") && len(after) > 1:
		closer := strings.NewReplacer("[", "]", "(", ")", "{", "}", "<", ">").Replace(after[1:2])
		return until(rest, len(name)+2, closer+"'")
	}
	return max(1, len(name)), nil
}

var errUnclosed = errors.New("a quote or a comment is not closed")

func quoted(text string, from int, closer byte, backslashEscapes bool) (int, error) {
	for i := from; i < len(text); i++ {
		switch {
		case text[i] == '\\' && backslashEscapes, text[i] == closer && i+1 < len(text) && text[i+1] == closer:
			i++
		case text[i] == closer:
			return i + 1, nil
		}
	}
	return 0, errUnclosed
}

func until(text string, from int, closer string) (int, error) {
	at := strings.Index(text[from:], closer)
	if at < 0 {
		return 0, errUnclosed
	}
	return from + at + len(closer), nil
}

func (s Syntax) blockComment(text string) (int, error) {
	for i, depth := 2, 1; i < len(text); i++ {
		if s.NestedComments && strings.HasPrefix(text[i:], "/*") {
			depth++
			i++
		} else if strings.HasPrefix(text[i:], "*/") {
			if depth--; depth == 0 {
				return i + 2, nil
			}
			i++
		}
	}
	return 0, errUnclosed
}
