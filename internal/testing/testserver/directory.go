//go:build unix

package testserver

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
)

// Directory is a running LDAP server.
type Directory struct {
	*Process
	Certificate
	// URL is ldaps://, and PlainURL ldap://.
	URL, PlainURL          string
	BaseDN                 string
	AdminDN, AdminPassword string
	// Database is Samba's sam.ldb.
	Database string
}

// Admin returns a connection of the administrator's, which the caller closes.
func (d *Directory) Admin() (*ldap.Conn, error) {
	connection, err := ldap.DialURL(d.URL, ldap.DialWithTLSConfig(d.Trust()))
	if err != nil {
		return nil, err
	}
	if err := connection.Bind(d.AdminDN, d.AdminPassword); err != nil {
		_ = connection.Close()
		return nil, err
	}
	return connection, nil
}

func (d *Directory) answers() error {
	connection, err := d.Admin()
	if err != nil {
		return err
	}
	return connection.Close()
}

// Apply adds or changes entries with OpenLDAP's own client. In the LDIF, $BASE is the base DN.
func (d *Directory) Apply(t testing.TB, ldif string) {
	t.Helper()
	args := []string{
		"LDAPTLS_CACERT=" + d.CertFile, Need(t, "ldapmodify"), "-a",
		"-x", "-H", d.URL, "-D", d.AdminDN, "-w", d.AdminPassword,
	}
	if strings.HasPrefix(d.AdminDN, "cn=admin,") {
		args = append(args, "-e", "relax") // Allows the password policy's own attributes.
	}
	ldif = strings.ReplaceAll(ldif, "$BASE", d.BaseDN)
	Run(t, ldif, "env", args...)
	if isShared := d.Database != ""; isShared {
		t.Cleanup(func() { d.remove(addedDN.FindAllStringSubmatch(ldif, -1)) })
	}
}

var addedDN = regexp.MustCompile(`(?m)^dn: (.*)\nobjectClass`)

// remove lets a test run again on the same server. A failure shows then, as an entry that exists.
func (d *Directory) remove(added [][]string) {
	if connection, err := d.Admin(); err == nil {
		defer connection.Close()
		for _, match := range slices.Backward(added) {
			_ = connection.Del(ldap.NewDelRequest(match[1], nil))
		}
	}
}

// Values returns an attribute of an entry, as the administrator sees it.
func (d *Directory) Values(t testing.TB, dn, attribute string) []string {
	t.Helper()
	connection, err := d.Admin()
	Check(t, err)
	defer connection.Close()
	result, err := connection.Search(ldap.NewSearchRequest(strings.ReplaceAll(dn, "$BASE", d.BaseDN),
		ldap.ScopeBaseObject, 0, 0, 0, false, "(objectClass=*)", []string{attribute}, nil))
	Check(t, err)
	return result.Entries[0].GetEqualFoldAttributeValues(attribute)
}

func lines(texts []string) string {
	return strings.Join(append(texts[:len(texts):len(texts)], "\n"), "\n")
}
