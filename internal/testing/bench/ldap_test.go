package bench

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/wsdl"
)

const (
	directoryUsers = 10_000
	teams          = 50
)

func directoryUser(n int) (name, password string, holds []string) {
	n = n * 7919 % directoryUsers
	name = "u" + strconv.Itoa(n)
	return name, "pw-" + name, []string{">" + name + "@example.test<", ">team" + strconv.Itoa(n%teams) + "<"}
}

// startDirectory has each user in one team, and each team in one group above it.
func startDirectory(b *testing.B) *testserver.Directory {
	var ldif strings.Builder
	members, allTeams := make([][]string, teams), make([]string, teams)
	for n := range directoryUsers {
		name := "u" + strconv.Itoa(n)
		ldif.WriteString(testserver.OpenLDAPUser(name, "pw-"+name, "givenName: "+name, "mail: "+name+"@example.test"))
		members[n%teams] = append(members[n%teams], name)
	}
	for team := range teams {
		ldif.WriteString(testserver.OpenLDAPGroup(fmt.Sprint("team", team), members[team]...))
		allTeams[team] = fmt.Sprintf("cn=team%d,ou=groups,$BASE", team)
	}
	d := testserver.StartOpenLDAP(b, testserver.OpenLDAPOptions{})
	d.Apply(b, ldif.String()+testserver.OpenLDAPGroup("staff", allTeams...))
	return d
}

func directoryBackend(d *testserver.Directory, groupsFrom string) string {
	return fmt.Sprintf("backends:\n  people: {type: ldap, preset: openldap, urls: ['%s'], ca_file: '%s', bind_dn: '%s', "+
		"bind_password: %s, base_dn: 'ou=people,%s', groups_from: %s}\n",
		d.URL, d.CertFile, testserver.OpenLDAPService, testserver.Password, d.BaseDN, groupsFrom)
}

func serveDirectory(b *testing.B, d *testserver.Directory, groupsFrom string) *testserver.Process {
	return serve(b, "endpoints: [{path: /gam, backends: [people]}]\n"+directoryBackend(d, groupsFrom))
}

// searchAndBind is the least that any login must do, with or without a search for the groups.
func searchAndBind(b *testing.B, d *testserver.Directory, withGroups bool) work {
	return func(atEnd func(io.Closer)) func(int) error {
		connect := func() *ldap.Conn {
			connection, err := ldap.DialURL(d.URL, ldap.DialWithTLSConfig(d.Trust()))
			testserver.Check(b, err)
			atEnd(connection)
			return connection
		}
		service, user := connect(), connect()
		testserver.Check(b, service.Bind(testserver.OpenLDAPService, testserver.Password))
		return func(n int) error {
			name, password, _ := directoryUser(n)
			found, err := service.Search(ldap.NewSearchRequest("ou=people,"+d.BaseDN, ldap.ScopeWholeSubtree, 0,
				2, 0, false, "(uid="+name+")", []string{"entryUUID", "uid", "givenName", "sn", "mail", "memberOf"}, nil))
			if err != nil || len(found.Entries) != 1 {
				return fmt.Errorf("searching for %s: %w", name, err)
			}
			if withGroups {
				filter := "(&(objectClass=groupOfNames)(member=" + found.Entries[0].DN + "))"
				groups, err := service.Search(ldap.NewSearchRequest(d.BaseDN,
					ldap.ScopeWholeSubtree, 0, 0, 0, false, filter, []string{"1.1"}, nil))
				if err != nil || len(groups.Entries) != 1 {
					return fmt.Errorf("searching for the groups of %s: %w", name, err)
				}
			}
			return user.Bind(found.Entries[0].DN, password)
		}
	}
}

func serveBareHandler(b *testing.B, d *testserver.Directory) (address string) {
	address = testserver.FreeAddress(b)
	bare := testserver.NewProcess(b, address, build(b, "./testdata/bare"), address, d.URL)
	bare.Env = []string{"SSL_CERT_FILE=" + d.CertFile}
	bare.Start(b)
	return address
}

// servePHP runs testdata/login.php under php-fpm behind nginx, with the opcode and WSDL caches on.
func servePHP(b *testing.B, d *testserver.Directory) (address string) {
	dir, fpmAddress, address := b.TempDir(), testserver.FreeAddress(b), testserver.FreeAddress(b)
	var document strings.Builder
	testserver.Check(b, wsdl.Write(&document, contract.Version2, wsdl.GAM16, "http://bench/gam"))
	testserver.WriteFile(b, dir, "login.wsdl", document.String())
	script := testserver.WriteFile(b, dir, "login.php", testserver.ReadFile(b, "testdata/login.php"))
	fpm := testserver.NewProcess(b, fpmAddress, testserver.Need(b, "php-fpm[0-9]*"),
		"--nodaemonize", "--allow-to-run-as-root", "-d", "soap.wsdl_cache=2", "-d", "opcache.enable=1",
		"-y", testserver.WriteFile(b, dir, "fpm.conf", fmt.Sprintf("[global]\nerror_log = %s/fpm.log\n[www]\nlisten "+
			"= %s\npm = static\npm.max_children = %d\nclear_env = no\n", dir, fpmAddress, clients)))
	fpm.Env = []string{"LDAPTLS_CACERT=" + d.CertFile, "LDAP_URL=" + d.URL}
	fpm.Start(b)
	conf := strings.NewReplacer("$DIR", dir, "$LISTEN", address, "$FPM", fpmAddress,
		"$SCRIPT", script).Replace(testserver.ReadFile(b, "testdata/nginx.conf"))
	testserver.Check(b, os.Mkdir(filepath.Join(dir, "temp"), 0o700))
	testserver.NewProcess(b, address, testserver.Need(b, "nginx"), "-e",
		"stderr", "-c", testserver.WriteFile(b, dir, "nginx.conf", conf)).Start(b)
	return address
}

// logInEverybody gives the rate of first logins, which also search for a shared email. The rounds after it are all
// alike.
func logInEverybody(b *testing.B, logins work) float64 {
	var done atomic.Int64
	start := time.Now()
	for done.Load() < directoryUsers {
		rate(b, clients, 100*time.Millisecond, &done, logins)
	}
	return float64(done.Load()) / time.Since(start).Seconds()
}

func BenchmarkLDAP(b *testing.B) {
	d := startDirectory(b)
	bridge := serveDirectory(b, d, "member_of")
	nested := func(n int) (string, string, []string) {
		name, password, holds := directoryUser(n)
		return name, password, append(holds, ">staff<")
	}
	logins := soapLogins(b, bridge.Address, nested)
	searching := soapLogins(b, serveDirectory(b, d, "search").Address, nested)
	report("Each person's first login, member_of", fmt.Sprintf("%.0f/s", logInEverybody(b, logins)), "", "", "", true)
	logInEverybody(b, searching)
	rates := sideBySide(b, logins, searchAndBind(b, d, false), soapLogins(b, servePHP(b, d), directoryUser),
		soapLogins(b, serveBareHandler(b, d), directoryUser), searching, searchAndBind(b, d, true))
	reportRatio("SOAP login over LDAPS, member_of", rates[0], "one search and one bind", rates[1], 0.70)
	reportRatio("The same", rates[0], "PHP under php-fpm", rates[2], 4.5)
	reportRatio("With the default, search", rates[4], "two searches and one bind", rates[5], 0.55)
	report("For scale: a bare Go handler", fmt.Sprintf("%.0f/s", rates[3]),
		"one search and one bind", fmt.Sprintf("%.2f", rates[3]/rates[1]), "", true)
	reportMemory(b, bridge, clients, 48)
	b.Logf("1,000 clients: %.0f/s", rate(b, 1000, rounds*roundTime, new(atomic.Int64), logins))
	reportMemory(b, bridge, 1000, 150)
}

func BenchmarkGroups(b *testing.B) {
	var ldif strings.Builder
	users := func(groups int) (names []string) {
		for n := range clients {
			names = append(names, fmt.Sprintf("in%d-%d", groups, n))
		}
		return names
	}
	for _, name := range append(users(200), users(2000)...) {
		ldif.WriteString(testserver.OpenLDAPUser(name, testserver.Password))
	}
	for group := range 2000 {
		members := users(2000)
		if group < 200 {
			members = append(members, users(200)...)
		}
		ldif.WriteString(testserver.OpenLDAPGroup(fmt.Sprint("g", group), members...))
	}
	d := testserver.StartOpenLDAP(b, testserver.OpenLDAPOptions{})
	d.Apply(b, ldif.String())
	bridge := serveDirectory(b, d, "member_of")
	in := func(groups int) work {
		names := users(groups)
		return soapLogins(b, bridge.Address, func(n int) (string, string, []string) {
			return names[n%clients], testserver.Password, []string{
				">g0<", fmt.Sprintf(">g%d<", n%groups), fmt.Sprintf(">g%d<", groups-1),
			}
		})
	}
	rates := sideBySide(b, in(2000), in(200))
	report("A user in 2,000 groups", fmt.Sprintf("%.0f/s", rates[0]), fmt.Sprintf("one in 200, %.0f/s", rates[1]),
		fmt.Sprintf("%.1f times the time", rates[1]/rates[0]), "≤ 10", rates[1]/rates[0] <= 10)
}
