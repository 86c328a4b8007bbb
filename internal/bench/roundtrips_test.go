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

	"github.com/gambridge/gambridge/internal/testserver"
)

// samples is the number of bridges that each source is measured through, so that the long pauses run side by side.
const samples = 5

// farSource is a backend behind a relay, at which ana has the role top.
type farSource struct {
	name, backend string
	atMost        float64
}

// reportRoundTrips gives the median time of a known person's login after each pause, in round trips.
func reportRoundTrips(b *testing.B, sources ...farSource) {
	pauses := []time.Duration{0, 12 * time.Second, 70 * time.Second}
	took := make([][3][samples]float64, len(sources))
	var logins []func()
	for i, source := range sources {
		for sample := range samples {
			bridge := serve(b, "endpoints: [{path: /gam, backends: [far]}]\nbackends:\n  far: "+source.backend+"\n")
			client := soapLogins(b, bridge.Address, func(int) (string, string, []string) { return "ana", testserver.Password, []string{">top<"} })
			logins = append(logins, func() {
				timeLogin(b, client)
				for at, pause := range pauses {
					time.Sleep(pause)
					took[i][at][sample] = timeLogin(b, client)
				}
			})
		}
	}
	time.Sleep(2 * time.Second) // The last bridge opens its connections.
	var all sync.WaitGroup
	for _, login := range logins {
		all.Go(login)
		time.Sleep(550 * time.Millisecond) // So that no two logins share the processor.
	}
	all.Wait()
	for i, source := range sources {
		var medians []string
		worst := 0.0
		for _, times := range took[i] {
			median := slices.Sorted(slices.Values(times[:]))[samples/2]
			medians, worst = append(medians, fmt.Sprintf("%.1f", median)), max(worst, median)
		}
		b.Logf("%s: %.1f", source.name, took[i])
		report("Round trips of a login, "+source.name, strings.Join(medians, ", "), "at once, after 12 s, after 70 s", "", fmt.Sprintf("≤ %.1f", source.atMost), worst <= source.atMost)
	}
}

func timeLogin(b *testing.B, client work) (roundTrips float64) {
	var connection io.Closer
	login, start := client(func(opened io.Closer) { connection = opened }), time.Now()
	defer connection.Close()
	if err := login(0); err != nil {
		b.Error(err)
	}
	return float64(time.Since(start)) / float64(roundTrip)
}

func farDirectory(b *testing.B, name, preset, service string, d *testserver.Directory) farSource {
	server, err := url.Parse(d.URL)
	testserver.Check(b, err)
	return farSource{name, fmt.Sprintf("{type: ldap, preset: %s, urls: ['ldaps://%s'], tls_server_name: %s, ca_file: '%s', bind_dn: '%s', bind_password: %s, base_dn: '%s'}",
		preset, startRelay(b, d.Address), server.Hostname(), d.CertFile, service, testserver.Password, d.BaseDN), 2.5}
}

func farTable(b *testing.B, name string, db testserver.Database) farSource {
	db.Exec(b, "CREATE TABLE users (id INT, login VARCHAR(40), pass VARCHAR(40), tel VARCHAR(40), role VARCHAR(40))")
	db.Exec(b, "INSERT INTO users VALUES (1, 'ana', ?, '555', 'top')", testserver.Password)
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`)
	dsn := address.ReplaceAllString(db.DSN, startRelay(b, address.FindString(db.DSN)))
	return farSource{name, fmt.Sprintf("{type: sql, driver: %s, dsn: '%s', password: {format: clear}, "+
		"user_query: 'SELECT id AS code, pass AS password_hash FROM users WHERE login = :login', "+
		"roles_query: 'SELECT role FROM users WHERE id = :code', attribute_queries: {Phones: 'SELECT tel FROM users WHERE id = :code'}}",
		db.Driver, dsn), 2.5}
}

func BenchmarkRoundTrips(b *testing.B) {
	open, samba := testserver.StartOpenLDAP(b, testserver.OpenLDAPOptions{}), testserver.ParallelSamba(b)
	open.Apply(b, testserver.OpenLDAPUser("ana", testserver.Password, "mail: ana@example.test")+testserver.OpenLDAPGroup("team", "ana")+
		testserver.OpenLDAPGroup("staff", "cn=team,ou=groups,$BASE")+testserver.OpenLDAPGroup("top", "cn=staff,ou=groups,$BASE"))
	samba.Apply(b, testserver.SambaUser("ana", "ana", testserver.Password, "mail: ana@example.test")+testserver.SambaGroup("team", "ana")+
		testserver.SambaGroup("staff", "team")+testserver.SambaGroup("top", "staff"))
	reportRoundTrips(b, farDirectory(b, "OpenLDAP", "openldap", testserver.OpenLDAPService, open),
		farDirectory(b, "Samba AD", "active-directory", testserver.SambaService, samba),
		farTable(b, "PostgreSQL", testserver.PostgreSQL(b)), farTable(b, "MariaDB", testserver.MariaDB(b)))
}
