package setup

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/internal/base/private"
	"github.com/gambridge/gambridge/internal/service/diagnose"
)

// interview asks in parts, and tries each before it goes on.
type interview struct {
	*Options
	*prompter
	// tables are those of the database, and refused the service logins that the directory has turned down.
	tables  []string
	refused []serviceLogin
}

func (o *Options) interview() error {
	i := &interview{Options: o, prompter: &prompter{in: bufio.NewReader(o.In), out: o.Questions}}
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
	if o.SQL.Driver != "" {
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

// askAndTry repeats a part of the interview until the answers work, or the person keeps them all the same, or the
// input ends. try returns [diagnose.ErrReported] for answers that have failed but can still be written.
func (i *interview) askAndTry(ask func(), try func() error) {
	for i.err == nil {
		if ask(); i.err != nil {
			return
		}
		i.saveAnswers()
		err := try()
		if err == nil {
			return
		}
		if !errors.Is(err, diagnose.ErrReported) {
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

func (o *Options) answersFile() string { return o.Path + ".answers" }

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

func (i *interview) askListener() {
	i.askAndTry(func() {
		i.CertFile, i.KeyFile, i.PFXFile, i.CertificateFor, i.AllowPlaintext = "", "", "", "", false
		i.Listen = i.ask("Address to serve on; 0.0.0.0:8443 if GAM runs on another machine", i.Listen)
		if !loopback.Is(i.Listen) {
			i.askCertificate()
		}
	}, i.tryLoading)
}

func (i *interview) askCertificate() {
	file := i.ask("This server's certificate file (.pfx or PEM); leave empty to have one made", "")
	switch {
	case slices.Contains([]string{".pfx", ".p12"}, strings.ToLower(filepath.Ext(file))):
		i.PFXFile, i.PFXPassword = file, cmp.Or(i.hidden("Its password"), i.PFXPassword)
	case file != "":
		i.CertFile, i.KeyFile = file, i.ask("Its private key file", "")
	case i.confirm("Serve plain HTTP instead? Logins could be read or replayed on the network.", false):
		i.AllowPlaintext = true
	default:
		own, _ := os.Hostname()
		i.CertificateFor = askUntil(i.prompter,
			"The name by which GAM's server will reach this one", own, func(host string) (string, error) {
				return host, checkHost(host)
			})
	}
}

func (i *interview) askLanguageAndVersion() {
	i.Language = askUntil(i.prompter,
		"The language of the messages that people read (en, es, pt)", string(i.Language), readLanguage)
	usual := map[string]string{"gam15": "15", "gam16": "18"}[i.ItemNames]
	i.ItemNames = askUntil(i.prompter, "The version of GeneXus (15, 16, 17, 18, Next)", usual, itemNamesFor)
}

func (i *interview) askSignOn() {
	s := &SignOn{}
	i.askAndTry(func() {
		i.SignOn = nil
		s.URL = i.ask("gambridge's address, as browsers will use it", i.ownURL())
		s.ApplicationURL = askUntil(i.prompter,
			"The first application's address, such as https://shop.example/app", "", readApplicationURL)
		s.ClientID = i.ask("A short name for it, its client id", clientIDFor(s.ApplicationURL))
		s.AfterSignOut = i.ask("The page of "+s.ApplicationURL+" that people return to after signing out",
			s.ApplicationURL+"/")
		found := strings.Join(i.foundRoles, ", ")
		if answer := i.ask("Roles or groups to send to applications, separated by commas", found); answer == found {
			s.Roles = i.foundRoles // A name may have a comma of its own.
		} else {
			s.Roles = splitList(answer)
		}
	}, func() error {
		i.SignOn = s
		return i.tryLoading()
	})
}
