// Package setup writes a first configuration, and says what to type in GAM's back office.
package setup

import (
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"text/template"

	"github.com/go-sql-driver/mysql"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/config"
)

//go:embed config.yaml.tmpl
var configText string

var configTemplate = template.Must(template.New("").Funcs(template.FuncMap{"quote": quote, "list": list, "query": block}).Parse(configText))

// Answers is what a first configuration is made from. One of LDAP and SQL is set.
type Answers struct {
	Listen, CertFile, KeyFile string
	AllowPlaintext            bool
	ItemNames                 string
	CAFile                    string
	LDAP                      *ldap.Config
	SQL                       *sql.Config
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

// Draft is a configuration that loads, and is not yet written.
type Draft struct {
	*config.Config
	// Key is the endpoint's new encryption key.
	Key        string
	path, text string
}

// NewDraft makes the text for a file at path.
func NewDraft(path string, answers Answers) (Draft, error) {
	raw := make([]byte, 16)
	rand.Read(raw)
	draft := Draft{Key: fmt.Sprintf("%X", raw), path: path}
	if answers.SQL != nil && answers.SQL.Driver == sql.SQLServer {
		secured := *answers.SQL
		secured.DSN, answers.SQL = withEncryption(secured.DSN), &secured
	}
	var text strings.Builder
	err := configTemplate.Execute(&text, struct {
		Answers
		Key string
	}{answers, draft.Key})
	if draft.text = text.String(); err == nil {
		draft.Config, err = config.Parse(draft.text, filepath.Dir(path))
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

// Write creates the file, readable by its owner alone. It never overwrites.
func (d Draft) Write() error {
	file, err := os.OpenFile(d.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteString(d.text)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(d.path))
	}
	return nil
}

// HasPassword reports whether a DSN holds a password.
func HasPassword(driver sql.Driver, dsn string) bool {
	if parsed, err := mysql.ParseDSN(dsn); driver == sql.MySQL && err == nil {
		return parsed.Passwd != ""
	}
	if parsed, err := url.Parse(dsn); err == nil {
		if _, has := parsed.User.Password(); has {
			return true
		}
	}
	return strings.Contains(strings.ToLower(dsn), "password=")
}

// WithPassword puts a password into a DSN, escaped as that driver needs.
func WithPassword(driver sql.Driver, dsn, password string) (string, error) {
	if password == "" {
		return dsn, nil
	}
	if driver == sql.MySQL {
		parsed, err := mysql.ParseDSN(dsn)
		if err != nil {
			return "", errors.New("the DSN must look like user@tcp(host:3306)/database")
		}
		parsed.Passwd = password
		return parsed.FormatDSN(), nil
	}
	parsed, err := url.Parse(dsn)
	if err != nil || parsed.User.Username() == "" {
		return "", fmt.Errorf("the DSN must look like %s://user@host/database", driver)
	}
	parsed.User = url.UserPassword(parsed.User.Username(), password)
	return parsed.String(), nil
}

// withEncryption adds what SQL Server's driver needs to encrypt more than the login. Left to itself that driver
// checks no certificate, and most servers have none that could be checked, so that stays unless one is named.
func withEncryption(dsn string) string {
	lower, separator := strings.ToLower(dsn), ";"
	if strings.Contains(lower, "encrypt=") {
		return dsn
	}
	if strings.HasPrefix(lower, "sqlserver://") {
		separator = "&"
	}
	added := "encrypt=true"
	if !strings.Contains(lower, "certificate=") {
		added += separator + "TrustServerCertificate=true"
	}
	if separator == "&" && !strings.Contains(dsn, "?") {
		separator = "?"
	}
	return dsn + separator + added
}
