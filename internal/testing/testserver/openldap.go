//go:build unix

package testserver

import (
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
)

// OpenLDAPService is the service account. Its password is [Password].
const OpenLDAPService = "cn=service,dc=example,dc=test"

// OpenLDAPOptions changes the usual server, which has the memberof and ppolicy overlays and a size limit of 500.
type OpenLDAPOptions struct {
	// Global holds lines for slapd.conf, in which $CERT is the server's certificate file.
	Global string
	// Access holds rules that come before the usual one, by which every user reads everything.
	Access          string
	WithoutMemberOf bool
	// Certificate is for a replica, which must be trusted like the first server.
	Certificate *Certificate
}

const slapdConf = `include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
include /etc/ldap/schema/nis.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload memberof
moduleload ppolicy
loglevel 0
TLSCertificateFile $CERT
TLSCertificateKeyFile %s
%s
database mdb
maxsize 1073741824
suffix "dc=example,dc=test"
rootdn "cn=admin,dc=example,dc=test"
rootpw admin-secret
directory %s
dbnosync
index objectClass,uid,mail,member,uniqueMember,memberUid eq
access to attrs=userPassword by self write by anonymous auth by * none
access to attrs=shadowLastChange by self write by * break
%s
access to * by users read by * none
%s
overlay ppolicy
ppolicy_default "cn=policy,dc=example,dc=test"
ppolicy_use_lockout
`

const openLDAPTree = `dn: $BASE
objectClass: dcObject
objectClass: organization
o: example

dn: ou=people,$BASE
objectClass: organizationalUnit

dn: ou=groups,$BASE
objectClass: organizationalUnit

dn: cn=policy,$BASE
objectClass: device
objectClass: pwdPolicy
pwdAttribute: userPassword
pwdLockout: TRUE
pwdMaxFailure: 10
pwdMaxAge: 7776000
pwdMustChange: TRUE

dn: cn=service,$BASE
objectClass: organizationalRole
objectClass: simpleSecurityObject
userPassword: ` + Password + "\n\n"

// StartOpenLDAP starts a server of the test's own, with ou=people and ou=groups.
func StartOpenLDAP(t testing.TB, options OpenLDAPOptions) *Directory {
	t.Helper()
	slapd, dir, plain, secure := Need(t, "slapd"), tempDir(t), FreeAddress(t), FreeAddress(t)
	d := &Directory{
		URL: "ldaps://" + secure, PlainURL: "ldap://" + plain,
		BaseDN: "dc=example,dc=test", AdminDN: "cn=admin,dc=example,dc=test", AdminPassword: "admin-secret",
	}
	if options.Certificate != nil {
		d.Certificate = *options.Certificate
	} else {
		d.Certificate = serverCertificate(t, "127.0.0.1")
	}
	overlay := "overlay memberof"
	if options.WithoutMemberOf {
		overlay = ""
	}
	conf := fmt.Sprintf(slapdConf, d.KeyFile, options.Global, dir, options.Access, overlay)
	conf = strings.ReplaceAll(conf, "$CERT", d.CertFile)
	d.Process = NewProcess(t, secure, slapd, "-d", "0", "-f",
		WriteFile(t, dir, "slapd.conf", conf), "-h", d.PlainURL+" "+d.URL)
	d.Start(t)
	// Over the plain port, since a test may have restricted TLS.
	Run(t, strings.ReplaceAll(openLDAPTree, "$BASE", d.BaseDN), "ldapadd", "-x",
		"-e", "relax", "-H", d.PlainURL, "-D", d.AdminDN, "-w", d.AdminPassword)
	return d
}

// OpenLDAPUser returns the LDIF of a user in ou=people.
func OpenLDAPUser(uid, password string, more ...string) string {
	return lines(append([]string{
		"dn: uid=" + ldap.EscapeDN(uid) + ",ou=people,$BASE", "objectClass: inetOrgPerson",
		"uid: " + uid, "cn: " + uid, "sn: " + uid, "userPassword: " + saltedSHA1(password),
	}, more...))
}

func saltedSHA1(password string) string {
	sum := sha1.Sum([]byte(password + "salt"))
	return "{SSHA}" + base64.StdEncoding.EncodeToString(append(sum[:], "salt"...))
}

// OpenLDAPGroup returns the LDIF of a groupOfNames in ou=groups. A member is a uid, or a DN.
func OpenLDAPGroup(name string, members ...string) string {
	ldif := []string{"dn: cn=" + ldap.EscapeDN(name) + ",ou=groups,$BASE", "objectClass: groupOfNames"}
	for _, member := range members {
		if !strings.HasSuffix(member, "$BASE") {
			member = "uid=" + ldap.EscapeDN(member) + ",ou=people,$BASE"
		}
		ldif = append(ldif, "member: "+member)
	}
	return lines(ldif)
}
