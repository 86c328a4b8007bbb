package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/base/yesno"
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

func newPrompter(command *cobra.Command) *prompter {
	return &prompter{in: bufio.NewReader(command.InOrStdin()), out: command.ErrOrStderr(), answers: map[string]string{}}
}

func onTerminal() bool { return term.IsTerminal(int(os.Stdin.Fd())) }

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
		shown += " [" + oneLine(fallback) + "]"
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

func (p *prompter) hidden(question string) string {
	if p.err != nil || !onTerminal() {
		return p.line(question)
	}
	fmt.Fprint(p.out, question, ": ")
	answer, err := term.ReadPassword(int(os.Stdin.Fd()))
	fmt.Fprintln(p.out)
	p.err = err
	return string(answer)
}

// passwordFlag is the --password-stdin of a command.
type passwordFlag struct{ fromStdin bool }

func addPasswordFlag(command *cobra.Command) *passwordFlag {
	flag := &passwordFlag{}
	command.Flags().BoolVar(&flag.fromStdin, "password-stdin", false, "read the password from stdin instead of asking")
	return flag
}

func (f *passwordFlag) read(command *cobra.Command, question string) (string, error) {
	if f.fromStdin {
		text, err := contract.ReadText(command.InOrStdin(), 4*contract.MaxPasswordBytes, "")
		return strings.TrimSuffix(strings.TrimSuffix(string(text), "\n"), "\r"), err
	}
	if !onTerminal() {
		return "", errors.New("there is no terminal to ask for the password; pipe it in with --password-stdin")
	}
	p := newPrompter(command)
	password := p.hidden(question)
	return password, p.err
}

// readNew asks twice, since a typing mistake would lock the user out.
func (f *passwordFlag) readNew(command *cobra.Command) (string, error) {
	password, err := f.read(command, "New password")
	if err == nil && password == "" {
		return "", errors.New("the password is empty")
	}
	if err != nil || f.fromStdin {
		return password, err
	}
	if again, err := f.read(command, "Once more"); err != nil || again != password {
		return "", cmp.Or(err, errors.New("the two passwords differ"))
	}
	return password, nil
}
