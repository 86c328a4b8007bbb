package diagnose

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/backends"
)

// ErrReported is a failure that has been printed already. The caller only needs to set the exit code.
var ErrReported = errors.New("failed")

// Report receives each step of a check. The subject is the part that was checked, such as a backend's name.
type Report func(subject string, step backends.Step)

// reporter receives the steps of one subject.
type reporter func(backends.Step)

func (report Report) about(subject string) reporter {
	return func(step backends.Step) { report(subject, step) }
}

func (report reporter) ok(name, format string, args ...any) {
	report(backends.Step{Name: name, Detail: fmt.Sprintf(format, args...)})
}

func (report reporter) warn(name, format string, args ...any) {
	report(backends.Step{Name: name, Detail: fmt.Sprintf(format, args...), Unwise: true})
}

func (report reporter) fail(name string, err error, fix string) {
	report(backends.Step{Name: name, Err: err, Hint: fix})
}

// Checklist prints steps as they come, and keeps them.
type Checklist struct {
	Out   io.Writer
	Steps []backends.Step
}

// Print is a [Report].
func (l *Checklist) Print(subject string, step backends.Step) {
	l.Steps = append(l.Steps, step)
	switch {
	case step.Err != nil:
		fmt.Fprintf(l.Out, "FAIL  %s %s: %s\n      fix: %s\n",
			subject, step.Name, OneLine(step.Err.Error()), OneLine(step.Hint))
	case step.Unwise:
		fmt.Fprintf(l.Out, "warn  %s %s: %s\n", subject, step.Name, OneLine(step.Detail))
	default:
		fmt.Fprintf(l.Out, "ok    %s %s: %s\n", subject, step.Name, OneLine(step.Detail))
	}
}

// Err returns [ErrReported] if any step has failed.
func (l *Checklist) Err() error {
	if slices.ContainsFunc(l.Steps, hasFailed) {
		return ErrReported
	}
	return nil
}

func hasFailed(step backends.Step) bool { return step.Err != nil }

// OneLine replaces control characters with spaces, so that text from a server or a user's record cannot move the
// terminal's cursor.
func OneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !strconv.IsGraphic(r) {
			return ' '
		}
		return r
	}, text)
}

func listed(names []string) string { return cmp.Or(strings.Join(names, ", "), "none") }
