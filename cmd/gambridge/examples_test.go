package main

import (
	"crypto/sha512"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// tryExample runs an example as it is, but for the servers' addresses.
func tryExample(t *testing.T, name string, d *testserver.Directory, password string, holds ...string) {
	t.Helper()
	dir, text := t.TempDir(), example(t, name)
	for variable, value := range map[string]string{
		"GAM_KEY": testserver.RecordedKey, "IDP_SECRET": strings.Repeat("s", 32), "SHOP_SECRET": "s", "CRM_SECRET": "s",
	} {
		t.Setenv(variable, value)
	}
	if d != nil {
		text = strings.NewReplacer("ldaps://dc1.ad.example.test", d.URL, "ldaps://dc2.ad.example.test",
			d.URL+":636", "ldaps://ldap.example.test", d.URL, "ldap://ldap.example.test", d.PlainURL).Replace(text)
		testserver.WriteFile(t, dir, "ca.pem", testserver.ReadFile(t, d.CertFile))
		testserver.WriteFile(t, dir, "ldap.secret", right+"\n")
	} else if name == "sqlite.yaml" {
		testserver.Check(t, os.Rename(os.Getenv("USERS_DSN"), filepath.Join(dir, "users.db")))
	}
	testserver.WriteFile(t, dir, "gambridge.yaml", text)
	if output := harness.Run(t, dir, "", []string{"check"}, 0); strings.Contains(output, "would miss") {
		t.Error(output)
	}
	harness.Run(t, dir, password, strings.Fields("login ana --password-stdin --param Branch=7"), 0, append(holds, `"sales"`)...)
}

func TestSQLExamples(t *testing.T) {
	for name, create := range map[string]func(testing.TB) testserver.Database{
		"sqlite.yaml": testserver.SQLite, "postgres.yaml": testserver.PostgreSQL, "mariadb.yaml": testserver.MariaDB,
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("USERS_DSN", exampleUsers(t, create(t)).DSN)
			tryExample(t, name, nil, "ana-demo", `"Code": "500"`, `"555 0100"`, `"ana@example.test"`)
			db := exampleUsers(t, create(t))
			addNamesake(t, db)
			t.Setenv("USERS_DSN", db.DSN)
			tryExample(t, name, nil, "ana-demo", `"Value": "Ana"`, `"Email": ""`, "(email_is_shared)")
		})
	}
}

func TestOpenLDAPExamples(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right, "telephoneNumber: 555 0100")+testserver.OpenLDAPGroup("sales", "ana"))
	tryExample(t, "openldap.yaml", d, right, "entry     uid=ana,ou=people", `"555 0100"`)
	tryExample(t, "single-sign-on.yaml", d, right)
}

func TestActiveDirectoryExample(t *testing.T) {
	d := testserver.Samba(t)
	d.Apply(t,
		testserver.SambaUser("ana", "ana", right, "telephoneNumber: 555 0100")+testserver.SambaGroup("Sales", "ana"))
	tryExample(t, "active-directory.yaml", d, right, "gives the role staff", `"555 0100"`)
}

func TestAdapters(t *testing.T) {
	const password = testserver.RecordedPassword + "山😀"
	db := exampleUsers(t, testserver.SQLite(t))
	db.Exec(t, "UPDATE users SET old_digest = ?, login = 'ñandú'", password)
	bridge := harness.Serve(t, plainEndpoint+strings.Replace(sqlBackend(db), "sha256, salt_order: salt_first", "clear", 1))
	source := filepath.Join(testserver.Root(), "examples")
	for name, build := range map[string]func(t *testing.T, dir string) []string{
		"Java": func(t *testing.T, dir string) []string {
			testserver.Run(t, "", "javac", "--release", "8", "-d", dir, source+"/java/GamBridgeLogin.java",
				"testdata/adapters/Loader.java", "testdata/adapters/com/genexus/ModelContext.java")
			return []string{testserver.Need(t, "java"), "-Dfile.encoding=US-ASCII", "-cp", dir, "Loader"}
		},
		"C#": func(t *testing.T, dir string) []string {
			testserver.Run(t, "", "mcs", "-target:library", "-out:"+dir+"/adapter.dll", source+"/csharp/GamBridgeLogin.cs")
			testserver.Run(t, "", "mcs", "-out:"+dir+"/loader.exe", "testdata/adapters/Loader.cs")
			return []string{testserver.Need(t, "mono"), dir + "/loader.exe", dir + "/adapter.dll"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			loader := build(t, t.TempDir())
			for _, c := range []struct{ url, timeout, request, want string }{
				{bridge.URL + "/gam", "", `{"Login":"ñandú","Password":"%s"}`, `{"Id":"name","Value":"ñandú"}`},
				{bridge.URL + "/gam", "", `{"GAMUsrLogin":"ñandú","GAMUsrPwd":"%s!"}`, `{"WSVersion":"1.0","WSStatus":3`},
				{bridge.URL + "/other", "", `{"Login":"ñandú","Password":"%s"}`, `{"WSVersion":"2.0","WSStatus":5`},
				{
					"http://" + testserver.FreeAddress(t), "", `{"GAMUsrLogin":"ñandú","GAMUsrPwd":"%s"}`,
					`{"WSVersion":"1.0","WSStatus":5`,
				},
				{"http://" + testserver.Listen(t).Addr().String(), "300", `{"Login":"ñandú","Password":"%s"}`, `"WSStatus":5`},
			} {
				settings := []string{"GAMBRIDGE_URL=" + c.url, "GAMBRIDGE_TIMEOUT_MS=" + c.timeout}
				harness.ExpectText(t, testserver.Run(t, fmt.Sprintf(c.request, password), "env", append(settings, loader...)...), c.want)
			}
		})
	}
}

func TestEverySampleQueryFindsANameWithCapitals(t *testing.T) {
	db, dir := exampleUsers(t, testserver.SQLite(t)), t.TempDir()
	addNamesake(t, db)
	pages := []string{harness.Run(t, dir, "", []string{"init", "--help"}, 0)}
	for _, file := range []string{"docs/sql.md", "backends/sql/backend.go", "internal/service/demo/config.yaml"} {
		pages = append(pages, testserver.ReadFile(t, filepath.Join(testserver.Root(), file)))
	}
	sample := regexp.MustCompile(`FROM users WHERE [^'"\n]*:login[^'"\n]*`)
	for _, page := range pages {
		samples := sample.FindAllString(page, -1)
		if len(samples) == 0 {
			t.Errorf("no query in %.80q", page)
		}
		for _, query := range samples {
			testserver.WriteFile(t, dir, "gambridge.yaml", plainEndpoint+sample.ReplaceAllString(sqlBackend(db), query))
			harness.Run(t, dir, "ana-demo", strings.Fields("login Ana --password-stdin"), 0)
		}
	}
	testserver.WriteFile(t, dir, "gambridge.yaml", plainEndpoint+sqlBackend(db))
	harness.Run(t, dir, "ana-demo", strings.Fields("login Ana --password-stdin"), 1, "2 unknown_user")
	harness.Run(t, dir, "", []string{"check"}, 1, "warn  users capitals:", "write lower(login) = lower(:login)")
}

//nolint:misspell // repid is GAM's column.
func TestGAMsOwnUserTable(t *testing.T) {
	const guid, password = "5e1f0c52-7d0b-4c8e-9a51-0f6a3f1f2b10", "señal-1"
	db, digest := testserver.PostgreSQL(t), sha512.Sum512([]byte(guid+password))
	db.Exec(t, `CREATE SCHEMA gam;
		CREATE TABLE gam."User" (userguid char(40), userauttypename char(60), username varchar(100), useremail varchar(100), userpwd char(254),
			userfirstname char(60), userlastname char(60), userisact boolean, userisblk boolean, userisdlt boolean, userisdevice boolean);
		CREATE TABLE gam.userrepository (userguid char(40), repid int, userrepmainroleid bigint);
		CREATE TABLE gam.usermemrole (userguid char(40), repid int, usermemroleroleid bigint);
		CREATE TABLE gam.role AS VALUES (2, 1, 'staff'), (2, 2, 'sales'), (2, 3, '');
		ALTER TABLE gam.role RENAME column1 TO repid; ALTER TABLE gam.role RENAME column2 TO roleid; ALTER TABLE gam.role RENAME column3 TO roleextid`)
	db.Exec(t,
		`INSERT INTO gam."User" VALUES (?, 'local', 'ana', 'ana@example.test', ?, 'Ana', 'Sosa', true, false, false, false)`,
		guid, base64.StdEncoding.EncodeToString(
			digest[:]))
	db.Exec(t, "INSERT INTO gam.userrepository VALUES (?, 2, 2)", guid)
	db.Exec(t, "INSERT INTO gam.usermemrole SELECT ?, repid, roleid FROM gam.role", guid)
	t.Setenv("USERS_DSN", db.DSN)
	tryExample(t, "gam-users.yaml", nil, password, `"Code": "`+guid+`"`)
	bridge := harness.Serve(t, strings.Replace(example(t, "gam-users.yaml"), "encryption_key_env: GAM_KEY", "", 1)).SOAP("/gam")
	harness.ExpectEqual(t, "roles",
		fmt.Sprint(harness.ExpectLogin(t, bridge, "ana@example.test", password, 1).User.Roles), "[sales staff]")
	harness.ExpectLogin(t, bridge, "ana", "wrong", 3)
	db.Exec(t, `UPDATE gam."User" SET userisblk = true`)
	harness.ExpectLogin(t, bridge, "ana", password, 4)
}

func TestATableWithEncrypt64(t *testing.T) {
	db := testserver.PostgreSQL(t)
	db.Exec(t,
		`CREATE TABLE AppUser (UserId smallint, UserLogin char(20), UserPassword char(80), UserKey char(32), UserActive boolean);
		CREATE TABLE AppUserRole AS SELECT 1 AS UserId, 'sales'::char(20) AS RoleName`)
	// As GAM encrypted it.
	db.Exec(t, "INSERT INTO AppUser VALUES (1, 'Ana', 'UBC03L6GAoxLpBYQPF781g==', ?, true)", testserver.RecordedKey)
	t.Setenv("USERS_DSN", db.DSN)
	tryExample(t, "encrypt64.yaml", nil, testserver.RecordedPassword, `"Code": "1"`)
}
