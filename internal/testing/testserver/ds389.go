//go:build unix

package testserver

import (
	"net"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// DS389Service is the service account, where FreeIPA keeps those. Its password is [Password].
const DS389Service = "uid=service,cn=etc,dc=example,dc=test"

// ds389Schema holds the attributes of FreeIPA's that a login reads.
const ds389Schema = `dn: cn=schema
attributeTypes: ( 2.16.840.1.113730.3.8.3.1 NAME 'ipaUniqueID' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )
attributeTypes: ( 2.16.840.1.113719.1.301.4.37.1 NAME 'krbPasswordExpiration' SYNTAX 1.3.6.1.4.1.1466.115.121.1.24 )
`

const ds389Tree = `dn: cn=config
changetype: modify
replace: passwordStorageScheme
passwordStorageScheme: SSHA

dn: cn=userRoot,cn=ldbm database,cn=plugins,cn=config
objectClass: extensibleObject
objectClass: nsBackendInstance
nsslapd-suffix: dc=example,dc=test

dn: cn=dc\=example\,dc\=test,cn=mapping tree,cn=config
objectClass: extensibleObject
objectClass: nsMappingTree
cn: dc=example,dc=test
nsslapd-state: backend
nsslapd-backend: userRoot

dn: dc=example,dc=test
objectClass: domain
aci: (targetattr != "userPassword")(version 3.0; acl "read"; allow (read, search, compare) userdn = "ldap:///all";)

dn: cn=etc,dc=example,dc=test
objectClass: nsContainer

dn: cn=accounts,dc=example,dc=test
objectClass: nsContainer

dn: cn=users,cn=accounts,dc=example,dc=test
objectClass: nsContainer

dn: cn=groups,cn=accounts,dc=example,dc=test
objectClass: nsContainer

dn: ` + DS389Service + `
objectClass: account
objectClass: simpleSecurityObject
userPassword: ` + Password + "\n"

// Start389 starts 389 Directory Server, which FreeIPA is built on, with FreeIPA's tree and none of its plug-ins.
// It has no TLS, so URL is ldap:// too.
func Start389(t testing.TB) *Directory {
	t.Helper()
	server, dir, address := Need(t, "ns-slapd"), tempDir(t), FreeAddress(t)
	d := &Directory{
		URL: "ldap://" + address, PlainURL: "ldap://" + address,
		BaseDN: "dc=example,dc=test", AdminDN: "cn=Directory Manager", AdminPassword: "admin-secret",
	}
	me, err := user.Current()
	Check(t, err)
	host, port, _ := net.SplitHostPort(address)
	Check(t, os.Mkdir(filepath.Join(dir, "schema"), 0o700))
	WriteFile(t, filepath.Join(dir, "schema"), "99user.ldif", ds389Schema)
	WriteFile(t, dir, "slapd-collations.conf", "")
	WriteFile(t, dir, "certmap.conf", "certmap default default\n")
	conf := strings.NewReplacer(
		"%schema_dir%", dir+"/schema", "%fqdn%",
		"localhost\nnsslapd-listenhost: "+host, "%ds_port%", port, "%ds_user%", me.Username,
		"%rootdn%", d.AdminDN, "%ds_passwd%", saltedSHA1(d.AdminPassword), "%ds_suffix%", d.BaseDN, "%db_lib%", "bdb",
		"%ldapi_enabled%", "off", "%ldapi_autobind%", "off", "%ldapi%", dir+"/socket",
	).Replace(ReadFile(t, "/usr/share/dirsrv/data/template-dse.ldif"))
	WriteFile(t, dir, "dse.ldif", regexp.MustCompile(`%\w+_dir%`).ReplaceAllString(conf, dir))
	t.Cleanup(func() { _ = os.Remove("/dev/shm/sem." + filepath.Base(dir) + ".stats") }) // A killed server leaves it.
	// Without -i it takes /dev/null for its pid file, and changes that device's mode.
	d.Process = NewProcess(t, address, server, "-D", dir, "-d", "0", "-i", filepath.Join(dir, "pid"))
	d.Start(t)
	d.Apply(t, ds389Tree)
	return d
}
