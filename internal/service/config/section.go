package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gambridge/gambridge/internal/base/invisible"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/base/yesno"
)

// reader gathers the problems of one file, so that they are all reported at once.
type reader struct {
	source, dir  string
	problems     Problems
	warnings     []string
	sections     []*section
	files        []File
	variables    []string
	certificates []namedCertificate
	holdsSecrets bool
}

func (r *reader) fail(line int, format string, args ...any) {
	r.problems = append(r.problems, Problem{line, fmt.Sprintf(format, args...)})
}

func (r *reader) warnAt(line int, format string, args ...any) {
	warning := fmt.Sprintf("line %d: ", line) + fmt.Sprintf(format, args...)
	if !slices.Contains(r.warnings, warning) {
		r.warnings = append(r.warnings, warning)
	}
}

// section is a YAML map with fixed keys. It learns them by being asked, and any other key is an error.
type section struct {
	*reader
	name  string
	node  *node
	line  int
	known []string
	// failed holds the keys that have a problem already, so that one mistake gives one message.
	failed []string
}

func (r *reader) sectionOf(n *node, line int, name string) *section {
	s := &section{reader: r, name: name, node: n, line: line}
	r.sections = append(r.sections, s)
	return s
}

func (r *reader) refuseUnknownKeys() {
	for _, s := range r.sections {
		if s.node.kind != kindMap && s.node.kind != kindEmpty {
			r.fail(s.line, "%s: it must hold keys, each as key: value; %s", s.name, suggest.Fix("", s.known))
		}
		for _, e := range s.node.entries {
			if !slices.Contains(s.known, e.key) {
				r.fail(e.line, "unknown key %.60q; %s", e.key, suggest.Fix(e.key, s.known))
			}
		}
	}
}

// skipRest is for a section whose other keys depend on one that is wrong.
func (s *section) skipRest() {
	for _, e := range s.node.entries {
		s.known = append(s.known, e.key)
	}
}

// get refuses a key with no value: `allow_from:` with its list commented out must not let everyone in.
func (s *section) get(key string) (entry, bool) {
	s.known = append(s.known, key)
	e, found := s.node.find(key)
	if found && e.value.kind == kindEmpty {
		s.failAt(key, "it has no value; give one or remove the line")
		return e, false
	}
	if found && key != "title" && s.name != "messages" { // Texts for people may well have them.
		s.warnOfPasted(e)
	}
	return e, found
}

func (s *section) has(key string) bool {
	_, found := s.node.find(key)
	return found
}

func (s *section) failAt(key, format string, args ...any) {
	if slices.Contains(s.failed, key) {
		return
	}
	s.failed = append(s.failed, key)
	s.fail(s.lineOf(key), "%s: %s", key, fmt.Sprintf(format, args...))
}

func (s *section) lineOf(key string) int {
	if e, found := s.node.find(key); found {
		return e.line
	}
	return s.line
}

// report files a package's own errors. They start with the keys that they are about, as in "applications: shop:
// scopes: …".
func (s *section) report(err error) {
	if joined, many := err.(interface{ Unwrap() []error }); many {
		for _, one := range joined.Unwrap() {
			s.report(one)
		}
		return
	}
	if err == nil {
		return
	}
	at, line := s.node, s.line
	for step := range strings.SplitSeq(err.Error(), ": ") {
		if e, found := at.find(step); found {
			at, line = e.value, e.line
		} else if i := slices.IndexFunc(at.items, func(item *node) bool { return item.isCalled(step) }); i >= 0 {
			at, line = at.items[i], at.items[i].line
		}
	}
	if pasted, is := errors.AsType[invisible.Character](err); is {
		line = s.nextLineWith(rune(pasted), line)
	}
	if key, _, _ := strings.Cut(err.Error(), ": "); !slices.Contains(s.failed, key) {
		s.fail(line, "%v", err)
	}
}

func (n *node) isCalled(name string) bool {
	return slices.ContainsFunc(n.entries, func(e entry) bool {
		return (e.key == "name" || e.key == "client_id") && e.value.text == name
	})
}

func (s *section) text(key string) string {
	e, found := s.get(key)
	if found && e.value.kind != kindText {
		s.failAt(key, "it must be one value; put 'single quotes' around text that starts with [ or {")
	} else if found {
		return e.value.text
	}
	return ""
}

func (s *section) required(key string) string {
	value := s.text(key)
	if value == "" {
		s.failAt(key, "it is missing; add it")
	}
	return value
}

// choice returns "" for a key that is absent or wrong.
func choice[Name ~string](s *section, key string, choices ...Name) Name {
	typed := s.text(key)
	value, isKnown := suggest.Choose(typed, choices)
	if typed != "" && !isKnown {
		s.failAt(key, "%.60q is not known; %s", typed, suggest.Fix(typed, choices))
	}
	return value
}

func requiredChoice[Name ~string](s *section, key string, choices ...Name) Name {
	value := choice(s, key, choices...)
	if value == "" {
		s.failAt(key, "it is missing; %s", suggest.Fix("", choices))
	}
	return value
}

func (s *section) flag(key string) bool {
	text := s.text(key)
	isOn, err := yesno.Parse(text)
	if text != "" && err != nil {
		s.failAt(key, "it is true or false")
	}
	return isOn
}

func (s *section) number(key string, fallback, least, most int) int {
	text := s.text(key)
	value, err := strconv.Atoi(text)
	if err == nil && value >= least && value <= most {
		return value
	}
	if text != "" {
		s.failAt(key, "it is a whole number from %d to %d", least, most)
	}
	return fallback
}

// duration returns 0 for a key that is absent.
func (s *section) duration(key string) time.Duration {
	text := s.text(key)
	value, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(text, " ", "")))
	if text != "" && (err != nil || value <= 0) {
		s.failAt(key, "it is a time above zero with a unit, such as 500ms, 10s, 5m or 8h")
		return 0
	}
	return value
}

// items takes a single value for a list of one.
func (s *section) items(key string) []*node {
	e, found := s.get(key)
	switch {
	case !found:
		return nil
	case e.value.kind == kindList:
		return e.value.items
	}
	return []*node{e.value}
}

func (s *section) list(key string) []string {
	var texts []string
	for _, item := range s.items(key) {
		if item.text == "" {
			s.failAt(key, "it is a list of plain values, such as [one, two]")
			return nil
		}
		texts = append(texts, item.text)
	}
	return texts
}

// child returns an empty section for a key that is absent.
func (s *section) child(key string) *section {
	if e, found := s.get(key); found {
		return s.sectionOf(e.value, e.line, key)
	}
	return s.sectionOf(&node{}, s.line, key)
}

func (s *section) children(key string) []*section {
	var children []*section
	for _, item := range s.items(key) {
		children = append(children, s.sectionOf(item, item.line, key))
	}
	return children
}

// pairs returns a map whose keys are the administrator's own, in the order written.
func (s *section) pairs(key string) []entry {
	e, found := s.get(key)
	if !found {
		return nil
	}
	if len(e.value.entries) == 0 {
		s.failAt(key, "it must hold pairs, each as name: value; or remove it")
	}
	for _, pair := range e.value.entries {
		s.warnOfPasted(pair)
	}
	return e.value.entries
}

const maxWarnings = 50

// warnOfPasted names an invisible character in a key or its value, which makes a name that looks right match nothing.
func (r *reader) warnOfPasted(e entry) {
	texts := []string{e.key, e.value.text}
	for _, item := range e.value.items {
		texts = append(texts, item.text)
	}
	text := strings.Join(texts, "")
	if at := strings.IndexFunc(text, invisible.Is); at >= 0 && len(r.warnings) < maxWarnings {
		pasted, _ := utf8.DecodeRuneInString(text[at:])
		r.warnAt(r.nextLineWith(pasted, e.line), "it has %v, as pasted text does; unless that is meant, type it again",
			invisible.Character(pasted))
	}
}

// nextLineWith finds a character within a value of several lines.
func (r *reader) nextLineWith(character rune, from int) int {
	number := 0
	for line := range strings.Lines(r.source) {
		if number++; number >= from && strings.ContainsRune(line, character) {
			return number
		}
	}
	return from
}
