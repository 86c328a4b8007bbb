//go:build unix

package testserver

import (
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/text/encoding/unicode"
)

// SambaService is the service account. Its password is [Password].
const SambaService = "svc-gam@ad.example.test"

// SambaLockoutThreshold is the number of failed binds that locks an account.
const SambaLockoutThreshold = 6

// Only the LDAP service runs, so nothing but the one loopback address is touched.
const smbConf = `[global]
server role = active directory domain controller
realm = $REALM
workgroup = $WORKGROUP
netbios name = DC1
server services = ldap
interfaces = %s/8
bind interfaces only = yes
tls keyfile = %s
tls certfile = %s
tls cafile = %[3]s
private dir = $DIR/private
binddns dir = $DIR/bind-dns
state directory = $DIR/state
cache directory = $DIR/cache
lock directory = $DIR
pid directory = $DIR
ncalrpc dir = $DIR/ncalrpc
winbindd socket directory = $DIR/winbindd
log file = $DIR/log
`

var samba, southSamba shared[Directory]

// sambaDomain describes a domain. network is the second number of its loopback address.
type sambaDomain struct {
	workgroup, dnsName, processModel string
	network                          int
}

// Samba returns the package's Active Directory: the domain EXAMPLE, ad.example.test.
// Beside the service account it has the user pwexpired, whose password is too old.
func Samba(t testing.TB) *Directory {
	t.Helper()
	return sambaWith(t, &samba, sambaDomain{"EXAMPLE", "ad.example.test", "single", 77})
}

// SouthSamba returns a second domain, which does not know the first: SOUTH, south.example.test.
// Its service account is svc-gam@south.example.test.
func SouthSamba(t testing.TB) *Directory {
	t.Helper()
	return sambaWith(t, &southSamba, sambaDomain{"SOUTH", "south.example.test", "single", 78})
}

// ParallelSamba has Samba's default of several processes, so requests that are sent side by side are answered so.
// A package uses either this or [Samba].
func ParallelSamba(t testing.TB) *Directory {
	t.Helper()
	return sambaWith(t, &samba, sambaDomain{"EXAMPLE", "ad.example.test", "prefork", 77})
}

func sambaWith(t testing.TB, server *shared[Directory], domain sambaDomain) *Directory {
	t.Helper()
	if os.Geteuid() != 0 {
		Skip(t, "root, for Samba's fixed ports")
	}
	for _, program := range []string{"samba", "samba-tool", "ldbadd", "faketime", "ldapmodify"} {
		Need(t, program)
	}
	return server.get(t, func(t testing.TB) *Directory { return startSamba(t, domain) })
}

func startSamba(t testing.TB, domain sambaDomain) *Directory {
	dir, pid := tempDir(t), os.Getpid()
	ip := fmt.Sprintf("127.%d.%d.%d", domain.network, pid/250%250, 1+pid%250)
	realm := strings.ToUpper(domain.dnsName)
	d := &Directory{
		Certificate: serverCertificate(t, ip), URL: "ldaps://" + ip, PlainURL: "ldap://" + ip,
		BaseDN:  "DC=" + strings.ReplaceAll(domain.dnsName, ".", ",DC="),
		AdminDN: "Administrator@" + domain.dnsName, AdminPassword: "Admin-pass1",
	}
	conf := filepath.Join(dir, "smb.conf")
	d.Process = NewProcess(t, ip+":636", Need(t, "samba"), "-s", conf,
		"--foreground", "--no-process-group", "--debug-stdout", "-M", domain.processModel)
	d.initialize(t, domain.dnsName, dir,
		Need(t, "samba-tool"), "domain", "provision", "-s", WriteFile(t, dir, "empty.conf", ""), "--targetdir="+dir,
		"--realm="+realm, "--domain="+domain.workgroup, "--server-role=dc",
		"--dns-backend=SAMBA_INTERNAL", "--host-name=dc1", "--host-ip=127.0.0.1",
		"--adminpass="+d.AdminPassword, "--option=interfaces=127.0.0.1/8",
		"--option=bind interfaces only=yes", "--option=log file="+dir+"/log")
	placeholders := strings.NewReplacer("$DIR", dir, "$REALM", realm, "$WORKGROUP", domain.workgroup)
	WriteFile(t, dir, "smb.conf", placeholders.Replace(fmt.Sprintf(smbConf, ip, d.KeyFile, d.CertFile)))
	d.Database = filepath.Join(dir, "private", "sam.ldb")
	Run(t, "", "samba-tool", "domain", "passwordsettings", "set", "-s", conf,
		"-H", d.Database, "--complexity=off", "--min-pwd-length=1", "--min-pwd-age=0",
		fmt.Sprint("--account-lockout-threshold=", SambaLockoutThreshold),
		"--account-lockout-duration=600", "--reset-account-lockout-after=600")
	addExpired(t, d, "pwexpired")
	d.ready = d.answers
	d.Start(t)
	d.Apply(t, SambaUser("svc-gam", "svc-gam", Password, "userPrincipalName: svc-gam@"+domain.dnsName))
	return d
}

// AddExpiredSambaUser adds a user whose password is too old, until the test ends.
func AddExpiredSambaUser(t testing.TB, name string) {
	d := Samba(t)
	addExpired(t, d, name)
	t.Cleanup(func() { d.remove([][]string{{"", "CN=" + name + ",CN=Users," + d.BaseDN}}) })
}

// addExpired needs another clock, since nothing else can age a password. They last 42 days.
func addExpired(t testing.TB, d *Directory, name string) {
	conf := filepath.Join(filepath.Dir(d.Database), "..", "smb.conf")
	Run(t, strings.ReplaceAll(SambaUser(name, name, Password), "$BASE", d.BaseDN),
		"env", "LDB_MODULES_DISABLE_DEEPBIND=1", "faketime", "-f", "-100d", "ldbadd", "--configfile="+conf, "-H", d.Database)
}

// SambaUser returns the LDIF of a user in CN=Users, enabled unless more sets userAccountControl.
func SambaUser(commonName, account, password string, more ...string) string {
	quoted, _ := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(`"` + password + `"`)
	ldif := []string{
		"dn: CN=" + ldap.EscapeDN(commonName) + ",CN=Users,$BASE", "objectClass: user", "sAMAccountName: " + account,
		"unicodePwd:: " + base64.StdEncoding.EncodeToString([]byte(quoted)),
	}
	for _, usual := range [][2]string{{"userAccountControl", "512"}, {"userPrincipalName", account + "@ad.example.test"}} {
		if !strings.Contains(lines(more), usual[0]) {
			ldif = append(ldif, usual[0]+": "+usual[1])
		}
	}
	return lines(append(ldif, more...))
}

// SambaGroup returns the LDIF of a group in CN=Users. Members are common names there.
func SambaGroup(name string, members ...string) string {
	ldif := []string{"dn: CN=" + ldap.EscapeDN(name) + ",CN=Users,$BASE", "objectClass: group"}
	for _, member := range members {
		ldif = append(ldif, "member: CN="+ldap.EscapeDN(member)+",CN=Users,$BASE")
	}
	return lines(ldif)
}
