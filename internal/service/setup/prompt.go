package setup

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/base/yesno"
	"github.com/gambridge/gambridge/internal/service/diagnose"
)

// prompter asks on stderr, so that stdout holds only results. It keeps the first error, and then asks nothing more.
type prompter struct {
	in  *bufio.Reader
	out io.Writer
	err error
	// answers holds the last one to each question, which is its next default.
	answers map[string]string
}

var errInputEnded = errors.New("the input ended before the questions did; --help lists the flags that answer them")

// OnTerminal reports whether the standard input is a terminal.
func OnTerminal() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

// AskHidden reads an answer from the terminal without showing it.
func AskHidden(out io.Writer, question string) (string, error) {
	fmt.Fprint(out, question, ": ")
	answer, err := term.ReadPassword(int(os.Stdin.Fd()))
	fmt.Fprintln(out)
	return string(answer), err
}

func (p *prompter) line(question string) string {
	if p.err != nil {
		return ""
	}
	fmt.Fprint(p.out, question, ": ")
	answer, err := p.in.ReadString('\n')
	if err != nil && answer == "" {
		fmt.Fprintln(p.out)
		p.err = errInputEnded
	}
	return strings.TrimRight(answer, "\r\n")
}

func (p *prompter) ask(question, fallback string) string {
	if earlier, wasAsked := p.answers[question]; wasAsked {
		fallback = earlier
	}
	shown := question
	if fallback != "" {
		shown += " [" + diagnose.OneLine(fallback) + "]"
	}
	answer := strings.TrimSpace(p.line(shown))
	// Explorer's "Copy as path" adds quotes.
	if inner, quoted := strings.CutPrefix(answer, `"`); quoted && strings.ContainsAny(inner, `/\`) {
		answer = strings.TrimSuffix(inner, `"`)
	}
	if answer = cmp.Or(answer, fallback); answer == "-" {
		answer = ""
	}
	if p.err == nil {
		p.answers[question] = answer
	}
	return answer
}

// askUntil repeats a question until read understands the answer, or the input ends.
func askUntil[Value any](p *prompter, question, fallback string, read func(string) (Value, error)) Value {
	for {
		earlier, wasAsked := p.answers[question]
		value, err := read(p.ask(question, fallback))
		if err == nil || p.err != nil {
			return value
		}
		if delete(p.answers, question); wasAsked {
			p.answers[question] = earlier
		}
		fmt.Fprintln(p.out, err)
	}
}

func choose[Name ~string](p *prompter, question string, fallback Name, choices ...Name) Name {
	names := make([]string, len(choices))
	for i, choice := range choices {
		names[i] = string(choice)
	}
	return askUntil(p, question+" ("+strings.Join(names, ", ")+")", string(fallback), func(answer string) (Name, error) {
		return readChoice(answer, choices)
	})
}

func readChoice[Name ~string](typed string, choices []Name) (Name, error) {
	choice, isKnown := suggest.Choose(typed, choices)
	if !isKnown {
		return "", fmt.Errorf("%.60q is not known; %s", typed, suggest.Fix(typed, choices))
	}
	return choice, nil
}

func (p *prompter) confirm(question string, fallback bool) bool {
	return askUntil(p, question+" (yes, no)", map[bool]string{true: "yes", false: "no"}[fallback], yesno.Parse)
}

func (p *prompter) hidden(question string) (answer string) {
	if p.err != nil || !OnTerminal() {
		return p.line(question)
	}
	answer, p.err = AskHidden(p.out, question)
	return answer
}
