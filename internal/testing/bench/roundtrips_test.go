package bench

import (
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// samples is the number of bridges that each source is measured through, so that the long pauses run side by side.
const samples = 5

const mostRoundTrips = 2.5

// farSource is a way to log ana in at a server behind a relay. It makes a new client for each sample.
type farSource struct {
	name      string
	newClient func() work
	// isFloor marks what gambridge is compared with.
	isFloor bool
}

// farBridge is gambridge over a backend at which ana has the role top.
func farBridge(b *testing.B, name, backend string) farSource {
	return farSource{name: name, newClient: func() work {
		bridge := serve(b, "endpoints: [{path: /gam, backends: [far]}]\nbackends:\n  far: "+backend+"\n")
		return soapLogins(b, bridge.Address, func(int) (string, string, []string) {
			return "ana", testserver.Password, []string{">top<"}
		})
	}}
}

// reportRoundTrips gives the median time of a known person's login after each pause, in round trips.
func reportRoundTrips(b *testing.B, sources ...farSource) {
	pauses := []time.Duration{0, 12 * time.Second, 70 * time.Second}
	took := make([][3][samples]time.Duration, len(sources))
	var logins []func()
	for i, source := range sources {
		for sample := range samples {
			client := source.newClient()
			logins = append(logins, func() {
				timeLogin(b, client)
				for at, pause := range pauses {
					time.Sleep(pause)
					took[i][at][sample] = timeLogin(b, client)
				}
			})
		}
	}
	time.Sleep(time.Second) // The last bridge opens its connections.
	trip := measureRoundTrip(b)
	report("One round trip through the relay", trip.Round(100*time.Microsecond).String(), "", "", "", true)
	var all sync.WaitGroup
	for _, login := range logins {
		all.Go(login)
		time.Sleep(400 * time.Millisecond) // So that no two logins share the processor.
	}
	all.Wait()
	for i, source := range sources {
		var medians []string
		worst := 0.0
		for _, times := range took[i] {
			median := float64(slices.Sorted(slices.Values(times[:]))[samples/2]) / float64(trip)
			medians, worst = append(medians, fmt.Sprintf("%.2f", median)), max(worst, median)
		}
		b.Logf("%s: %v", source.name, took[i])
		target := fmt.Sprintf("≤ %.1f", mostRoundTrips)
		if source.isFloor {
			target = ""
		}
		report("Round trips of a login, "+source.name, strings.Join(medians, ", "), "at once, after 12 s, after 70 s", "",
			target, source.isFloor || worst <= mostRoundTrips)
	}
}

func timeLogin(b *testing.B, client work) time.Duration {
	var connections []io.Closer
	login := client(func(opened io.Closer) { connections = append(connections, opened) })
	for _, connection := range connections {
		defer connection.Close()
	}
	start := time.Now()
	if err := login(0); err != nil {
		b.Error(err)
	}
	return time.Since(start)
}

func farDirectory(b *testing.B, name, preset, service string, d *testserver.Directory) farSource {
	server, err := url.Parse(d.URL)
	testserver.Check(b, err)
	return farBridge(b, name,
		fmt.Sprintf("{type: ldap, preset: %s, urls: ['ldaps://%s'], tls_server_name: %s, ca_file: '%s', "+
			"bind_dn: '%s', bind_password: %s, base_dn: '%s'}",
			preset, startRelay(b, d.Address), server.Hostname(), d.CertFile, service, testserver.Password, d.BaseDN))
}

// farSambaFloor is one search and one bind on open connections. Samba spends several milliseconds on each bind.
func farSambaFloor(b *testing.B, d *testserver.Directory) farSource {
	server, err := url.Parse(d.URL)
	testserver.Check(b, err)
	trust, relay := d.Trust(), startRelay(b, d.Address)
	trust.ServerName = server.Hostname()
	connect := func() *ldap.Conn {
		connection, err := ldap.DialURL("ldaps://"+relay, ldap.DialWithTLSConfig(trust))
		testserver.Check(b, err)
		b.Cleanup(func() { _ = connection.Close() })
		testserver.Check(b, connection.Bind(testserver.SambaService, testserver.Password))
		return connection
	}
	request := ldap.NewSearchRequest(d.BaseDN, ldap.ScopeWholeSubtree,
		0, 2, 0, false, "(sAMAccountName=ana)", []string{"memberOf"}, nil)
	return farSource{name: "Samba AD, a bare search and bind", isFloor: true, newClient: func() work {
		service, user := connect(), connect()
		login := func(int) error {
			found, err := service.Search(request)
			if err != nil || len(found.Entries) != 1 {
				return fmt.Errorf("searching for ana: %w", err)
			}
			return user.Bind(found.Entries[0].DN, testserver.Password)
		}
		return func(func(io.Closer)) func(int) error { return login }
	}}
}

func farTable(b *testing.B, name string, db testserver.Database) farSource {
	db.Exec(b, "CREATE TABLE users (id INT, login VARCHAR(40), pass VARCHAR(40), tel VARCHAR(40), role VARCHAR(40))")
	db.Exec(b, "INSERT INTO users VALUES (1, 'ana', ?, '555', 'top')", testserver.Password)
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`)
	dsn := address.ReplaceAllString(db.DSN, startRelay(b, address.FindString(db.DSN)))
	return farBridge(b, name, fmt.Sprintf("{type: sql, driver: %s, dsn: '%s', password: {format: clear}, "+
		"user_query: 'SELECT id AS code, pass AS password_hash FROM users WHERE login = :login', "+
		"roles_query: 'SELECT role FROM users WHERE id = :code', attribute_queries: {Phones: "+
		"'SELECT tel FROM users WHERE id = :code'}}",
		db.Driver, dsn))
}

func BenchmarkRoundTrips(b *testing.B) {
	open, samba := testserver.StartOpenLDAP(b, testserver.OpenLDAPOptions{}), testserver.ParallelSamba(b)
	open.Apply(b,
		testserver.OpenLDAPUser("ana", testserver.Password, "mail: ana@example.test")+testserver.OpenLDAPGroup("team", "ana")+
			testserver.OpenLDAPGroup("staff",
				"cn=team,ou=groups,$BASE")+testserver.OpenLDAPGroup("top", "cn=staff,ou=groups,$BASE"))
	samba.Apply(b, testserver.SambaUser("ana", "ana", testserver.Password,
		"mail: ana@example.test")+testserver.SambaGroup("team", "ana")+
		testserver.SambaGroup("staff", "team")+testserver.SambaGroup("top", "staff"))
	reportRoundTrips(b, farDirectory(b, "OpenLDAP", "openldap", testserver.OpenLDAPService, open),
		farDirectory(b, "Samba AD", "active-directory", testserver.SambaService, samba), farSambaFloor(b, samba),
		farTable(b, "PostgreSQL", testserver.PostgreSQL(b)), farTable(b, "MariaDB", testserver.MariaDB(b)))
}
