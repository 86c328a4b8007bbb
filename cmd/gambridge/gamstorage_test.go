package main

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/gambridge/gambridge/internal/testing/gamstore"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func inEachForm(t *testing.T, test func(*testing.T, gamstore.Form)) {
	for _, form := range []gamstore.Form{gamstore.SOAP, gamstore.JSON} {
		t.Run(string(form), func(t *testing.T) { test(t, form) })
	}
}

// servePeople serves a new table with the user Eva. more continues the backend's settings.
func servePeople(t *testing.T, db testserver.Database, password, more string) *harness.Site {
	t.Helper()
	db.Exec(t, `CREATE TABLE people (id TEXT, login TEXT, pass TEXT, given TEXT, mail TEXT, born DATE, firm TEXT,
		blocked TEXT, home TEXT, job TEXT, cell TEXT)`)
	db.Exec(t, "CREATE TABLE extras (id TEXT, kind TEXT, content TEXT)")
	db.Exec(t, `INSERT INTO people VALUES
		('id-eva', 'Eva', ?, 'F', 'eva@example.test', '1990-02-03', 'ACME', NULL, '1', '2', '3')`, password)
	return harness.Serve(t, plainEndpoint+fmt.Sprintf(`backends:
  users:
    type: sql
    driver: %s
    dsn: '%s'
    password: {format: clear}
    user_query: |
      SELECT id AS code, pass AS password_hash, given AS first_name, 'L' AS last_name, mail AS email,
        born, firm, blocked, home, job, cell
      FROM people WHERE lower(login) = :login
    roles_query: SELECT 'sales' UNION ALL SELECT content FROM extras WHERE id = :code AND kind = 'role'
    properties: {Birthday: born, IsBlocked: blocked}
    attributes: {Company: firm, Phones: [home, job, cell]}
`, db.Driver, db.DSN)+more)
}

var recordedExchange = regexp.MustCompile(`(?s)POST (\S+)\nContent-Type: (.*?)\n\n(.*?)\nHTTP 200\n.*?\n\n([^\n]*)`)

func TestTheRecordedLoginsLeaveTheSameUserInGAM(t *testing.T) {
	inEachForm(t, func(t *testing.T, form gamstore.Form) {
		file := map[gamstore.Form]string{gamstore.SOAP: "bridge-soap.http", gamstore.JSON: "bridge-custom.http"}[form]
		exchanges := recordedExchange.FindAllStringSubmatch(testserver.Recorded(t, "gam18/"+file), -1)
		db := testserver.SQLite(t)
		s := servePeople(t, db, "Made-up-pass1", "")
		recorded, ours := gamstore.New(form, "", "sales"), gamstore.New(form, "", "sales")
		var accepted, sent gamstore.Reply
		for i, change := range []string{"job = job", "job = NULL", "firm = '', home = NULL, cell = '', born = NULL"} {
			db.Exec(t, "UPDATE people SET "+change)
			path, contentType, request, reply := exchanges[i][1], exchanges[i][2], exchanges[i][3], exchanges[i][4]
			var err error
			accepted, err = gamstore.ReadReply(form, []byte(reply))
			testserver.Check(t, err)
			sent, err = gamstore.Post(t.Context(), s.URL+path, contentType, []byte(request))
			testserver.Check(t, err)
			want, _ := recorded.Store("eva", accepted)
			got, _ := ours.Store("eva", sent)
			harness.ExpectEqual(t, "the recorded birthday", want.Birthday, "1990-02-03")
			harness.ExpectEqual(t, "the recorded phones", len(want.Lists["Phones"]), []int{3, 2, 0}[i])
			// A list that has values also carries its own name as its Value.
			listsName := cmpopts.IgnoreMapEntries(func(id, _ string) bool { return id == "Phones" })
			if diff := cmp.Diff(want, got, listsName, cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("after %s:\n%s", change, diff)
			}
		}
		if diff := cmp.Diff(accepted, sent); diff != "" {
			t.Errorf("the reply that empties both attributes:\n%s", diff)
		}
	})
}

func TestGAMStoresWhatTheTableHolds(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		s := servePeople(t, db, right, "    attribute_queries:\n"+
			"      Tags: SELECT kind, content FROM extras WHERE id = :code AND kind <> 'role' ORDER BY content\n")
		admin, longID := strings.Repeat("r", 100), strings.Repeat("i", 60)
		inEachForm(t, func(t *testing.T, form gamstore.Form) {
			gam := gamstore.New(form, s.URL+"/gam", "sales", admin)
			db.Exec(t, "UPDATE people SET mail = 'eva@corp', given = ?, blocked = 'N'", strings.Repeat("ñ", 61))
			db.Exec(t, `INSERT INTO extras VALUES ('id-eva', 'role', ' sales'), ('id-eva', 'role', ?),
				('id-eva', 'a', '1'), ('id-eva', 'A', '2'), ('id-eva', ?, '3'), ('id-eva', ?, '4')`,
				admin+strings.Repeat("x", 400), longID+"x", longID+"y")
			eva := gam.Login(t, " EVA ", right, gamstore.Accepted)
			harness.ExpectEqual(t, "the birthday", eva.Birthday, "1990-02-03")
			harness.ExpectEqual(t, "the email", eva.Email, "")
			harness.ExpectEqual(t, "the roles", strings.Join(eva.Roles, ","), "sales")
			harness.ExpectEqual(t, "the tags", len(eva.Lists["Tags"]), 4)

			db.Exec(t, "DELETE FROM extras")
			harness.ExpectEqual(t, "the tags", len(gam.Login(t, "eva", right, gamstore.Accepted).Lists["Tags"]), 0)
			eva.Blocked = true
			gam.Login(t, "eva", right, gamstore.Blocked)
			eva.Blocked = false
			db.Exec(t, "UPDATE people SET blocked = 'Y'")
			gam.Login(t, "eva", right, gamstore.Blocked)
		})
		harness.ExpectEqual(t, "notes of the role", strings.Count(s.Log(), "was left out: it is longer than GAM's 100"), 2)
		harness.ExpectText(t, s.Log(), "(error 62)", "FirstName was cut to 60")
		harness.Run(t, s.Dir, right, []string{"login", " EVA", "--password-stdin"}, 0,
			`login     "eva", trimmed and in lower case`, `note      the email "eva@corp" was left out`, `"1990/02/03"`)
	})
}

func TestACodeIsMeasuredWithItsPrefix(t *testing.T) {
	db := testserver.SQLite(t)
	s := servePeople(t, db, right, "    code_prefix: 'p:'\n")
	inEachForm(t, func(t *testing.T, form gamstore.Form) {
		gam := gamstore.New(form, s.URL+"/gam")
		db.Exec(t, "UPDATE people SET id = ?", strings.Repeat("c", 98))
		gam.Login(t, "eva", right, gamstore.Accepted)
		db.Exec(t, "UPDATE people SET id = ?", strings.Repeat("c", 99))
		gam.Login(t, "eva", right, gamstore.ServiceMessage)
		gam.Login(t, "eva", "guess", gamstore.WrongPassword)
	})
	harness.ExpectText(t, s.Log(), "status=9", "backend=users", "longer than GAM's 100 characters")
}

func TestLoginAtAURL(t *testing.T) {
	db := testserver.SQLite(t)
	s := servePeople(t, db, right, "")
	inEachForm(t, func(t *testing.T, form gamstore.Form) {
		login := func(name string) []string {
			return []string{"login", name, "--password-stdin", "--url", s.URL + "/gam", "--form", string(form)}
		}
		db.Exec(t, "UPDATE people SET blocked = 'N'")
		harness.Run(t, "", right, login("EVA"), 0, "in lower case", `"1990/02/03"`)
		db.Exec(t, "UPDATE people SET blocked = 'Y'")
		if output := harness.Run(t, "", right, login("eva"), 1, "REJECTED  IsBlocked"); strings.Contains(output, "lower case") {
			t.Errorf("the name was not changed:\n%s", output)
		}
	})
}

func TestTwoPeopleWithOneEmailInTheDirectory(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right, "mail: desk@example.test")+
		testserver.OpenLDAPUser("bob", right, "mail: Desk@example.test"))
	for setting, users := range map[string]int{"": 2, "    shared_emails: omit\n": 2, "    shared_emails: send\n": 1} {
		s := harness.Serve(t, plainEndpoint+ldapBackend(d)+setting)
		inEachForm(t, func(t *testing.T, form gamstore.Form) {
			gam := gamstore.New(form, s.URL+"/gam")
			gam.Login(t, "ana", right, gamstore.Accepted)
			gam.Login(t, "bob", right, gamstore.Accepted)
			harness.ExpectEqual(t, "users with "+setting, len(gam.Users), users)
		})
		harness.ExpectEqual(t, "a note with "+setting, strings.Contains(s.Log(), "(shared_emails): uid=bob,"), users == 2)
	}
	expectFixes(t, plainEndpoint+ldapBackend(d)+"    shared_emails: omit\n", [][3]string{{"omit", "omitt", `"omit"`}})
}

// addNamesake gives the examples' ana a capital, and a colleague with her email.
func addNamesake(t *testing.T, db testserver.Database) {
	t.Helper()
	db.Exec(t, "UPDATE users SET login = 'Ana'")
	db.Exec(t, `INSERT INTO users (id, login, pass, old_digest, salt, active, mail)
		SELECT 501, 'BOB', pass, old_digest, salt, active, upper(mail) FROM users`)
}

func TestTheQueryOfInitKeepsTwoPeopleApart(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		dir, answers := t.TempDir(), []string{db.Driver, db.DSN}
		if db.Driver != "sqlite" {
			answers = append(answers, "") // The database's password.
		}
		answers = slices.Concat(answers, []string{"", "", "", "pass", "", "mail", "active", "", ""})
		addNamesake(t, exampleUsers(t, db))
		harness.Run(t, dir, strings.Join(answers, "\n"), []string{"init"}, 0, "ok    main capitals: user_query finds")
		keyLine := regexp.MustCompile(`(?m)^ +encryption_key: .*$`)
		s := harness.Serve(t, keyLine.ReplaceAllString(testserver.ReadFile(t, dir+"/gambridge.yaml"), ""))
		gam := gamstore.New(gamstore.SOAP, s.URL+"/gam")
		gam.Login(t, "Ana", "ana-demo", gamstore.Accepted)
		gam.Login(t, "BOB", "ana-demo", gamstore.Accepted)
		harness.ExpectEqual(t, "users", len(gam.Users), 2)
		db.Exec(t, "UPDATE users SET mail = NULL WHERE id = 501")
		harness.ExpectEqual(t, "the email", gam.Login(t, "Ana", "ana-demo", gamstore.Accepted).Email, "ana@example.test")
	})
}
