package setup

import (
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/private"
	"github.com/gambridge/gambridge/internal/service/config"
)

//go:embed config.yaml.tmpl
var configText string

var configTemplate = template.Must(
	template.New("").Funcs(template.FuncMap{"quote": quote, "list": list, "query": block}).Parse(configText))

// Answers is what a first configuration is made from. SQL is used if it has a driver, and else LDAP.
type Answers struct {
	Listen                     string
	CertFile, KeyFile, PFXFile string
	PFXPassword                string
	// CertificateFor is a host name for which to make a certificate.
	CertificateFor string
	AllowPlaintext bool
	Language       contract.Language
	ItemNames      string
	CAFile         string
	LDAP           ldap.Config
	SQL            sql.Config
	// PasswordKey is that of a table whose passwords are under Encrypt64.
	PasswordKey string
	SignOn      *SignOn
}

// SignOn is single sign-on for one GeneXus application.
type SignOn struct {
	// URL is gambridge's, as browsers use it.
	URL, ApplicationURL, ClientID, AfterSignOut string
	Roles                                       []string
}

// NewSecret returns 128 random bits, in the form of GAM's keys.
func NewSecret() string {
	raw := make([]byte, 16)
	rand.Read(raw)
	return fmt.Sprintf("%X", raw)
}

// quote prefers single quotes, in which the backslashes of Windows paths stay as they are.
func quote(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

// block writes a query so that it can be edited without a thought for quotes.
func block(text string) string {
	if text == "" {
		return "''"
	}
	return "|\n      " + strings.ReplaceAll(strings.TrimSpace(strings.ReplaceAll(text, "\r", "")), "\n", "\n      ")
}

func list(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = quote(text)
	}
	return strings.Join(quoted, ", ")
}

// draftFile is a configuration that loads, and is not yet written.
type draftFile struct {
	*config.Config
	Answers Answers
	// Key is the endpoint's new encryption key.
	Key        string
	path, text string
}

// templateData is what the template reads.
type templateData struct {
	Answers
	Key, ProviderSecret, ClientSecret string
	AuditFile, Database               string
}

// newDraft makes the text for a file at path.
func newDraft(path string, answers Answers) (draftFile, error) {
	answers.SQL.DSN = securedDSN(answers.SQL.Driver, answers.SQL.DSN)
	draft := draftFile{Answers: answers, Key: NewSecret(), path: path}
	fill := templateData{answers, draft.Key, NewSecret() + NewSecret(), NewSecret(), "audit.log", "gam.db"}
	folder, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return draft, err
	}
	// The Debian package and the container keep this folder read-only.
	if _, err := os.Stat("/var/lib/gambridge"); err == nil && folder == "/etc/gambridge" {
		fill.AuditFile, fill.Database = "/var/lib/gambridge/audit.log", "/var/lib/gambridge/gam.db"
		if _, err := os.Stat("/var/log/gambridge"); err == nil {
			fill.AuditFile = "/var/log/gambridge/audit.log"
		}
	}
	var text strings.Builder
	err = configTemplate.Execute(&text, fill)
	if draft.text = text.String(); err == nil {
		draft.Config, err = config.Parse(draft.text, folder)
	}
	if problems, invalid := errors.AsType[config.Problems](err); invalid {
		messages := []string{"these settings would not load:"}
		for _, problem := range problems {
			messages = append(messages, "  "+problem.Message)
		}
		err = errors.New(strings.Join(messages, "\n"))
	}
	return draft, err
}

// writeFiles creates the file, and the certificate if one is asked for. It never overwrites, and a failure leaves
// nothing.
func writeFiles(path string, answers Answers) (draft draftFile, err error) {
	if answers.CertificateFor != "" {
		certFile, keyFile := certificateFiles(path)
		if err := writeCertificate(answers.CertificateFor, certFile, keyFile); err != nil {
			return draft, err
		}
		defer func() {
			if err != nil {
				err = errors.Join(err, os.Remove(certFile), os.Remove(keyFile))
			}
		}()
		answers.CertFile, answers.KeyFile = filepath.Base(certFile), filepath.Base(keyFile)
	}
	if draft, err = newDraft(path, answers); err != nil {
		return draft, err
	}
	return draft, private.WriteFile(path, []byte(draft.text))
}
