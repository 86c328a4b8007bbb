package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/base/private"
)

// interview asks in parts, and tries each before it goes on.
type interview struct {
	*initOptions
	*prompter
	// tables are those of the database, and refused the service logins that the directory has turned down.
	tables  []string
	refused []serviceLogin
}

func (o *initOptions) interview(command *cobra.Command) error {
	i := &interview{initOptions: o, prompter: newPrompter(command)}
	if saved, err := os.ReadFile(o.answersFile()); err == nil &&
		json.Unmarshal(saved, &i.answers) == nil && len(i.answers) > 0 {
		fmt.Fprintf(i.out, "Your earlier answers are in [brackets]. To start afresh, delete %s.\n", o.answersFile())
	} else {
		i.answers = map[string]string{}
	}
	fmt.Fprintln(i.out, "Press Enter for the answer in [brackets]. Type - for an empty answer.")
	switch kind := choose(i.prompter, "Where are the users?", "ldap", "ldap", "ad",
		"openldap", "freeipa", "postgres", "mysql", "sqlserver", "oracle", "sqlite"); kind {
	case "ldap", "ad", "openldap", "freeipa":
		i.askDirectory()
	default:
		i.askDatabase(sql.Driver(kind))
	}
	if i.askListener(); i.err != nil {
		return i.err
	}
	// A script that ends here gets the usual answers to the rest.
	i.askLanguageAndVersion()
	if o.database.Driver != "" {
		i.askRolesQuery()
	}
	wantsSignOn := i.confirm("Set up single sign-on too? People then type their password on gambridge's own page, "+
		"once for all applications.", false)
	if i.err != nil {
		return nil //nolint:nilerr // The input has ended, and all that is needed is known.
	}
	if wantsSignOn {
		i.askSignOn()
	}
	return i.err
}

// part asks and tries until the answers work, or the person keeps them all the same, or the input ends.
// try returns errReported for answers that can be written although they have failed.
func (i *interview) part(ask func(), try func() error) {
	for i.err == nil {
		if ask(); i.err != nil {
			return
		}
		i.saveAnswers()
		err := try()
		if err == nil {
			return
		}
		if !errors.Is(err, errReported) {
			fmt.Fprintln(i.out, err)
		} else if !i.wantsToCorrect() {
			return
		}
		fmt.Fprintln(i.out, "\nOnce more, for this part only. Enter keeps an answer.")
	}
}

func (i *interview) wantsToCorrect() bool {
	const question = "Correct the answers? With no, they are kept as they are."
	defer maps.DeleteFunc(i.answers, func(asked, _ string) bool { return strings.HasPrefix(asked, question) })
	return i.confirm(question, true)
}

func (o *initOptions) answersFile() string { return o.path + ".answers" }

var (
	urlScheme     = regexp.MustCompile(`^\w+://`)
	passwordInDSN = regexp.MustCompile(`[:/].*@|(?i:(pwd|password)\s*=)`)
)

// mayHoldPassword also matches a DSN that no driver could read.
func mayHoldPassword(answer string) bool {
	return passwordInDSN.MatchString(urlScheme.ReplaceAllString(answer, ""))
}

// saveAnswers lets the next init go on where this one was given up. Passwords are not among them.
func (i *interview) saveAnswers() {
	kept := maps.Clone(i.answers)
	maps.DeleteFunc(kept, func(_, answer string) bool { return mayHoldPassword(answer) })
	text, _ := json.Marshal(kept) // Texts always encode.
	// Without the file, the questions are only asked afresh.
	_ = os.Remove(i.answersFile())
	_ = private.WriteFile(i.answersFile(), text)
}
