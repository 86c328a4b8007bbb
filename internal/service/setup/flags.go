package setup

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/wsdl"
)

// readFlags takes each choice as people type it.
func (o *Options) readFlags() (err error) {
	if o.Language, err = readLanguage(string(o.Language)); err != nil {
		return fmt.Errorf("--language: %w", err)
	}
	if o.GeneXusVersion != "" {
		if o.ItemNames, err = itemNamesFor(o.GeneXusVersion); err != nil {
			return fmt.Errorf("--genexus-version: %w", err)
		}
	}
	if o.PFXFile != "" {
		o.PFXPassword = os.Getenv("PFX_PASSWORD")
	}
	return errors.Join(
		readChoiceFlag("item-names", &o.ItemNames, []string{"gam15", "gam16"}),
		readChoiceFlag("preset", &o.LDAP.Preset, ldap.Presets()),
		readChoiceFlag("driver", &o.SQL.Driver, sql.Drivers()),
		readChoiceFlag("password-format", &o.SQL.Password.Format, append(password.Formats(), "database")),
	)
}

func readChoiceFlag[Name ~string](flag string, value *Name, choices []Name) (err error) {
	if *value == "" {
		return nil
	}
	if *value, err = readChoice(string(*value), choices); err != nil {
		return fmt.Errorf("--%s: %w", flag, err)
	}
	return nil
}

func (o *Options) readSourcePassword() (err error) {
	switch database := &o.SQL; {
	case o.LDAP.BindDN != "":
		o.LDAP.BindPassword, err = o.ReadPassword("Password of " + o.LDAP.BindDN)
	case database.Driver == "" || database.Driver == sql.SQLite:
	case hasPassword(database.Driver, database.DSN):
		err = errors.New("leave the password out of --dsn, where other users of this machine can see it; it is asked for, " +
			"or read with --password-stdin")
	case o.CanReadPassword:
		var password string
		if password, err = o.ReadPassword("The database user's password"); err == nil {
			database.DSN, err = withPassword(database.Driver, database.DSN, password)
		}
	}
	return err
}

// completeFlags finds out what the flags leave open.
func (o *Options) completeFlags() (err error) {
	if o.SQL.Driver == "" {
		err = o.detect(true)
	} else if o.SQL.UserQuery == "" {
		err = o.proposeQueries()
	}
	if err == nil && o.SignOnFlags.ApplicationURL != "" {
		err = o.completeSignOn()
	}
	return cmp.Or(err, o.tryLoading())
}

func (o *Options) proposeQueries() error {
	d := &o.SQL
	tables, err := sql.Tables(o.ctx, d.Driver, securedDSN(d.Driver, d.DSN))
	if err != nil {
		return err
	}
	name := asSpelledIn(tables, cmp.Or(o.Table, proposeTable(tables)))
	if name == "" {
		return fmt.Errorf("name the table of users with --table; there are: %s", shortList(tables))
	}
	columns, err := o.columnsOf(name)
	if err != nil {
		return err
	}
	t := proposeColumns(name, columns)
	proposal := t.proposeFormat(columns)
	switch odd := t.unclearStates(columns); {
	case t.Login == "", t.Password == unclear, t.Active == unclear:
		return fmt.Errorf("it is not clear which columns hold the login, the password and whether a user is active (%s); "+
			"give --user-query", shortList(namesOf(columns)))
	case proposal == password.Clear && d.Password.Format == "":
		return fmt.Errorf("%s seems to hold the passwords themselves; if so, add --password-format clear", t.Password)
	case len(odd) > 0 && len(d.ActiveValues) == 0:
		return fmt.Errorf("%s holds %s; name those that mean active with --active-values", t.Active, shortList(odd))
	}
	switch d.Password.Format = cmp.Or(d.Password.Format, proposal); {
	case d.Password.Format == password.Encrypt64:
		t.Salt = t.Key
	case d.Password.IsDigest() && t.Salt != "" && d.Password.SaltOrder == "":
		d.Password.SaltOrder = password.SaltFirst
		fmt.Fprintln(o.Results,
			"salt_first is a guess. If gambridge login refuses the right password, change it to salt_last.")
	case !d.Password.NeedsSalt():
		t.Salt = ""
	}
	o.users = t
	if err := o.refuseRepeatedCodes(); err != nil {
		return fmt.Errorf("%w; give --user-query", err)
	}
	d.UserQuery, d.RolesQuery = t.Query(), cmp.Or(d.RolesQuery, o.proposeRolesQuery(tables))
	fmt.Fprintf(o.Results, "Proposed, with the password format %s. Read it before you go on:\n\n%s\n\n",
		d.Password.Format, strings.TrimSpace(d.UserQuery+"\n\n"+d.RolesQuery))
	o.printUnusedColumns()
	return nil
}

func (o *Options) completeSignOn() (err error) {
	s := &o.SignOnFlags
	if s.ApplicationURL, err = readApplicationURL(s.ApplicationURL); err != nil {
		return err
	}
	s.URL, s.ClientID = cmp.Or(s.URL, o.ownURL()), clientIDFor(s.ApplicationURL)
	s.AfterSignOut = cmp.Or(s.AfterSignOut, s.ApplicationURL+"/")
	if len(s.Roles) == 0 && !o.isBindInDoubt {
		_, _ = o.checkSource() // It prints what fails. Flags are written all the same.
		s.Roles = o.foundRoles
	}
	o.SignOn = s
	return nil
}

func readLanguage(typed string) (contract.Language, error) {
	if language, isKnown := config.ParseLanguage(typed); isKnown {
		return language, nil
	}
	return readChoice(typed, config.Languages())
}

var versionNumber = regexp.MustCompile(`^\D*(\d+)`)

// itemNamesFor reads a version as people give it: 15, GX17, GeneXus 18 U10, Next.
func itemNamesFor(version string) (string, error) {
	number := 0
	if found := versionNumber.FindStringSubmatch(version); found != nil {
		number, _ = strconv.Atoi(found[1])
	}
	switch {
	case number == 15:
		return string(wsdl.GAM15), nil
	case number > 15, strings.Contains(strings.ToLower(version), "next"):
		return string(wsdl.GAM16), nil
	}
	return "", fmt.Errorf("%.40q is no version of GeneXus from 15 on", version)
}

// readApplicationURL also takes the address of the application's callback.
func readApplicationURL(typed string) (string, error) {
	if parsed, err := url.Parse(typed); err != nil || parsed.Host == "" || parsed.RawQuery != "" {
		return "", errors.New("the application's address starts with https://, and has no ?")
	}
	return strings.TrimRight(strings.TrimSuffix(typed, "/oauth/gam/callback"), "/"), nil
}

func clientIDFor(applicationURL string) string {
	parsed, err := url.Parse(applicationURL)
	if err != nil {
		return ""
	}
	host, _, _ := strings.Cut(parsed.Hostname(), ".")
	return strings.ToLower(cmp.Or(strings.Trim(path.Base(parsed.Path), "./"), host))
}
