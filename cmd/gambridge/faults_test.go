package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const (
	loadUsers = 40
	// Wrong passwords are part of the load, so nothing may lock or throttle on them.
	noThrottle = "throttle: {failures: 0}\n"
)

func loadUser(i int) (name, password string) { return fmt.Sprint("u", i), fmt.Sprint("pw-", i) }

func loadDirectory(t *testing.T, options testserver.OpenLDAPOptions) *testserver.Directory {
	d, ldif := testserver.StartOpenLDAP(t,
		options), "dn: cn=policy,$BASE\nchangetype: modify\nreplace: pwdLockout\npwdLockout: FALSE\n\n"
	for i := range loadUsers {
		name, password := loadUser(i)
		ldif += testserver.OpenLDAPUser(name, password) + testserver.OpenLDAPGroup(name, name)
	}
	d.Apply(t, ldif)
	return d
}

func loadTable(t *testing.T, db testserver.Database) string {
	exampleUsers(t, db)
	for i := range loadUsers {
		name, password := loadUser(i)
		db.Exec(t, "INSERT INTO users (id, login, old_digest, salt) VALUES (?, ?, ?, '')",
			i, name, fmt.Sprintf("%x", sha256.Sum256([]byte(password))))
	}
	return sqlBackend(db) + "    roles_query: SELECT login FROM users WHERE id = :code\n"
}

// load logs many users in, rightly and wrongly, and fails the test on any answer that is neither right nor status 5.
type load struct {
	answered, unavailable, failed atomic.Int64
	stop                          func()
}

func startLoad(t *testing.T, client contract.Authenticator) *load {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	var clients sync.WaitGroup
	l := &load{stop: func() { cancel(); clients.Wait() }}
	t.Cleanup(l.stop)
	for c := range 8 {
		clients.Go(func() {
			for i := c; ctx.Err() == nil; i += 7 {
				name, password := loadUser(i % loadUsers)
				want := contract.StatusOK
				if i%9 == 0 {
					_, password = loadUser((i + 1) % loadUsers)
					want = contract.StatusWrongPassword
				}
				switch got, err := client.Authenticate(context.Background(), contract.Login{Name: name, Password: password}); {
				case err != nil:
					l.failed.Add(1)
				case got.Status == contract.StatusUnavailable:
					l.unavailable.Add(1)
				case got.Status != want,
					want == contract.StatusOK && got.User.Property("name")+fmt.Sprint(got.User.Roles) != name+"["+name+"]":
					t.Errorf("%s with %s got %+v", name, password, got)
					return
				default:
					l.answered.Add(1)
				}
				time.Sleep(2 * time.Millisecond)
			}
		})
	}
	grows(t, &l.answered, 50)
	return l
}

func grows(t *testing.T, count *atomic.Int64, by int64) {
	t.Helper()
	goal := count.Load() + by
	harness.Until(t, "more logins", func() bool { return count.Load() >= goal })
}

func TestABackendIsFrozenKilledAndRestarted(t *testing.T) {
	database := func(start func(testing.TB) *testserver.DatabaseServer) func(*testing.T) (*testserver.Process, string) {
		return func(t *testing.T) (*testserver.Process, string) {
			server := start(t)
			return server.Process, loadTable(t, server.NewDatabase(t, ""))
		}
	}
	for name, start := range map[string]func(*testing.T) (*testserver.Process, string){
		"PostgreSQL": database(testserver.StartPostgreSQL), "MariaDB": database(testserver.StartMariaDB),
		"OpenLDAP": func(t *testing.T) (*testserver.Process, string) {
			d := loadDirectory(t, testserver.OpenLDAPOptions{})
			return d.Process, ldapBackend(d)
		},
	} {
		t.Run(name, func(t *testing.T) {
			backend, config := start(t)
			s, probe := harness.ServeProcess(t, noThrottle+plainEndpoint+config+"    timeout: 2s\n"), harness.NewBrowser(t)
			l := startLoad(t, s.SOAP("/gam"))
			for _, fault := range [][2]func(){{backend.Freeze, backend.Thaw}, {backend.Kill, func() { backend.Start(t) }}} {
				fault[0]()
				grows(t, &l.unavailable, 8)
				harness.Until(t, "not ready", func() bool { return probe.Open(s.URL+"/readyz").Status == 503 })
				harness.ExpectText(t, probe.Open(s.URL+"/healthz").Body, "ok")
				fault[1]()
				grows(t, &l.answered, 100)
				harness.Until(t, "ready", func() bool { return probe.Open(s.URL+"/readyz").Status == 200 })
			}
			if l.stop(); l.failed.Load() > 0 {
				t.Errorf("%d calls got no status", l.failed.Load())
			}
		})
	}
}

func TestLoginsGoOnWithASecondServer(t *testing.T) {
	first := loadDirectory(t, testserver.OpenLDAPOptions{})
	second := loadDirectory(t, testserver.OpenLDAPOptions{Certificate: &first.Certificate})
	l := startLoad(t, harness.Serve(t, noThrottle+plainEndpoint+ldapBackend(first, second)).SOAP("/gam"))
	for _, fault := range []func(){first.Freeze, first.Kill, func() { first.Start(t); second.Kill() }} {
		fault()
		grows(t, &l.answered, 300)
	}
	// A bind that was on its way is lost, since it is never repeated: at most one for each client and fault.
	if l.stop(); l.unavailable.Load() > 3*8 || l.failed.Load() > 0 {
		t.Errorf("%d were unavailable and %d failed", l.unavailable.Load(), l.failed.Load())
	}
}

func TestReloadAndStopDropNoLogin(t *testing.T) {
	d := loadDirectory(t, testserver.OpenLDAPOptions{})
	proxy, config := testserver.StartProxy(t, d.Address), noThrottle+plainEndpoint+ldapBackend(d)+"    timeout: 50s\n"
	config = strings.Replace(config, d.Address, proxy.Address, 1)
	s := harness.ServeProcess(t, config)
	l := startLoad(t, s.SOAP("/gam"))
	for range 10 {
		s.Reload(config)
		grows(t, &l.answered, 20)
	}
	if l.stop(); l.unavailable.Load()+l.failed.Load() > 0 {
		t.Errorf("%d were unavailable and %d failed", l.unavailable.Load(), l.failed.Load())
	}
	s.Reload("max_logins: 8\n" + config)
	harness.Until(t, "all but the two warm connections to close", func() bool { return proxy.Connections() == 2 })

	// These logins are held inside the server, at the frozen directory, until it has begun to stop.
	d.Freeze()
	statuses := make(chan map[contract.Status]int)
	go func() {
		statuses <- testserver.InParallel(8+1, func(i int) contract.Status {
			result, _ := s.SOAP("/gam").Authenticate(t.Context(), loginOf(loadUser(i)))
			return result.Status
		})
	}()
	harness.Until(t, "one login too many to arrive", func() bool { return strings.Contains(s.Log(), "overloaded") })
	s.Process.Signal(syscall.SIGTERM)
	harness.Until(t, "the stop to begin", func() bool { return strings.Contains(s.Log(), "msg=stopping") })
	time.Sleep(time.Second)
	d.Thaw()
	harness.ExpectEqual(t, "logins that passed", (<-statuses)[contract.StatusOK], 8)
	if code := s.Process.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestOverloadSlowClientsAndHangUpsLeakNothing(t *testing.T) {
	d, metrics := loadDirectory(t, testserver.OpenLDAPOptions{}), testserver.FreeAddress(t)
	s := harness.ServeProcess(t, "max_logins: 10\nmetrics_listen: "+metrics+
		"\n"+plainEndpoint+ldapBackend(d)+"    timeout: 50s\n    max_connections: 1\n")
	scraper := harness.NewBrowser(t)
	metric := func(name string) int {
		value, _ := strconv.Atoi(regexp.MustCompile(`(?m)^` + name +
			` (\d+)`).FindStringSubmatch(scraper.Open("http://" + metrics + "/metrics").Body)[1])
		return value
	}
	harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "pw-1", contract.StatusOK)
	goroutines, files := metric("go_goroutines"), metric("process_open_fds")
	send := func(text string) net.Conn {
		connection, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.Address)
		testserver.Check(t, err)
		t.Cleanup(func() { _ = connection.Close() })
		fmt.Fprint(connection, text)
		return connection
	}
	const head, body = "POST /gam HTTP/1.1\r\nHost: x\r\nContent-Length: 32\r\n\r\n", `{"Login":"u2","Password":"pw-2"}`
	for range 50 { // These never finish, and never hang up.
		send(head[:20])
		send(head + body[:5])
	}
	harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "pw-1", contract.StatusOK)

	d.Freeze()
	var impatient []net.Conn
	for range 60 {
		impatient = append(impatient, send(head+body))
	}
	harness.Until(t, "the excess to be refused", func() bool { return strings.Count(s.Log(), "overloaded") == 50 })
	harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "pw-1", contract.StatusUnavailable)
	for _, connection := range impatient {
		_ = connection.Close()
	}
	d.Thaw()
	harness.Until(t, "everything to be released", func() bool {
		return metric("go_goroutines") <= goroutines && metric("process_open_fds") <= files
	})
	harness.ExpectLogin(t, s.SOAP("/gam"), "u2", "pw-2", contract.StatusOK)
}

func loginOf(name, password string) contract.Login {
	return contract.Login{Name: name, Password: password}
}
