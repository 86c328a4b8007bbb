package sql_test

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

type (
	tdsQuery  = testserver.TDSQuery
	tdsAnswer = testserver.TDSAnswer
	tdsRow    = []testserver.TDSValue
)

func scripted(t testing.TB, certificate *testserver.Certificate, answer func(tdsQuery) tdsAnswer) testserver.Database {
	address := testserver.TDS{Certificate: certificate, Answer: answer}.Start(t)
	return testserver.Database{Driver: "sqlserver", DSN: "sqlserver://gam:" + right + "@" + address + "?database=erp"}
}

func echo(q tdsQuery) tdsAnswer {
	return tdsAnswer{
		Row: tdsRow{testserver.NVarChar("code", strings.Join(q.Values, "")), testserver.NVarChar("password_hash", right)},
	}
}

func echoingSQLServer(t testing.TB) testserver.Database { return scripted(t, nil, echo) }

func TestSQLServersTypesAndParameters(t *testing.T) {
	const code, typed = "00112233-4455-6677-8899-aabbccddeeff", "o'ñ@p1"
	id, _ := hex.DecodeString("33221100554477668899aabbccddeeff")
	digest, certificate := sha256.Sum256([]byte(right)), testserver.NewCertificate(t, "127.0.0.1")
	db := scripted(t, &certificate, func(q tdsQuery) tdsAnswer {
		switch {
		case !q.Encrypted:
			return tdsAnswer{Error: 50000, Severity: 16}
		case q.Text == "SELECT role FROM roles WHERE id = @p1" && strings.EqualFold(q.Values[0], code):
			return tdsAnswer{Row: tdsRow{testserver.NChar("role", "Ventas    ")}}
		}
		return tdsAnswer{IsEmpty: !slices.Equal(q.Values[1:], []string{"<null>"}) ||
			q.Values[0] != typed && q.Values[0] != "off", Row: tdsRow{
			testserver.UniqueIdentifier("Code", id), testserver.NChar("name", "Ñandú   "),
			testserver.VarBinary("password_hash", digest[:]),
			testserver.Bit("active", map[string]byte{typed: 1}[q.Values[0]]), testserver.Decimal("tel", 1250, 2),
			testserver.DateTime("born", time.Date(1990, 2, 1, 0, 0, 0, 0, time.UTC)),
		}}
	})
	db.DSN += "&encrypt=true&certificate=" + certificate.CertFile
	backend := open(t, db, sql.Config{
		UserQuery:  "SELECT * FROM [users:x] WHERE login = :login AND :param_Absent IS NULL",
		RolesQuery: "SELECT role FROM roles WHERE id = :code",
		Password:   password.Scheme{Format: password.SHA256},
		Mapping: backends.Mapping{
			Properties: []backends.PropertyMapping{
				{ID: "Birthday", Value: backends.Value{Field: "born"}}, {ID: "Phone", Value: backends.Value{Field: "tel"}},
			},
		},
	})
	if diff := cmp.Diff(contract.User{
		Code: code, Roles: []string{"Ventas"},
		Properties: []contract.Property{
			{ID: "name", Value: "Ñandú"}, {ID: "Birthday", Value: "1990-02-01"}, {ID: "Phone", Value: "12.50"},
		},
	}, expect(t, backend, typed, right, contract.StatusOK).User); diff != "" {
		t.Error(diff)
	}
	expect(t, backend, typed, "wrong", contract.StatusWrongPassword)
	expect(t, backend, "off", right, contract.StatusInactive)
	expect(t, backend, "nobody", right, contract.StatusUnknownUser)
}

func TestSQLServersErrors(t *testing.T) {
	for _, c := range []struct {
		number   int
		severity byte
		want     contract.Status
	}{
		{195, 15, 9}, {208, 16, 9}, {230, 14, 9}, {468, 16, 9}, {4104, 16, 9},
		{8169, 16, 9}, {1205, 13, 5}, {1222, 16, 5}, {701, 17, 5},
	} {
		db := scripted(t, nil, func(tdsQuery) tdsAnswer { return tdsAnswer{Error: c.number, Severity: c.severity} })
		cause := expect(t, open(t, db, clearText("")), "ana", right, c.want).Cause
		if !strings.Contains(cause, "user_query") {
			t.Errorf("error %d: the cause is %q", c.number, cause)
		}
	}
	db := echoingSQLServer(t)
	expect(t, open(t, db, clearText("")), "ana", right, contract.StatusOK)
	db.DSN = strings.Replace(db.DSN, right, "typo", 1)
	expectHint(t, db, "correct the user, the password")
}

func TestSQLServersOwnCertificate(t *testing.T) {
	dir := t.TempDir()
	own := testserver.Certificate{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	testserver.Run(t, "", testserver.Need(t, "openssl"), "req", "-x509",
		"-newkey", "rsa:2048", "-nodes", "-sha1", "-set_serial", "-5",
		"-subj", "/CN=SSL_Self_Signed_Fallback", "-keyout", own.KeyFile, "-out", own.CertFile)
	var err error
	own.Pair, err = tls.LoadX509KeyPair(own.CertFile, own.KeyFile)
	testserver.Check(t, err)
	proper := testserver.NewCertificate(t, "127.0.0.2")
	with := func(certificate *testserver.Certificate, settings string) testserver.Database {
		db := scripted(t, certificate, echo)
		db.DSN += settings
		return db
	}
	for _, settings := range []string{"&encrypt=true", "&encrypt=false"} {
		expectHint(t, with(&own, settings),
			"(SSL_Self_Signed_Fallback): install one; encrypt=true&TrustServerCertificate=true")
	}
	expectHint(t, with(&own, "&encrypt=true&TrustServerCertificate=true"), "")
	expectHint(t, with(&own, ""), "")
	expectHint(t, with(nil, "&encrypt=true"), "encrypt=disable")
	expectHint(t, with(&proper, "&encrypt=true"), "hostNameInCertificate=127.0.0.2")
	expectHint(t, with(&proper, "&encrypt=true&hostNameInCertificate=127.0.0.2"), "certificate=ca.pem")
	expectHint(t, with(&proper, "&encrypt=true&hostNameInCertificate=127.0.0.2&certificate="+proper.CertFile), "")
}

func TestSQLServerOnAnOldWindows(t *testing.T) {
	certificate := testserver.NewCertificate(t, "127.0.0.1")
	for _, cipher := range []uint16{tls.TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_128_CBC_SHA} {
		address := testserver.TDS{Certificate: &certificate, OnlyCipher: cipher, Answer: echo}.Start(t)
		for _, settings := range []string{"", "&encrypt=true&TrustServerCertificate=true"} {
			db := testserver.Database{Driver: "sqlserver", DSN: "sqlserver://gam:" + right + "@" + address + "?database=erp"}
			db.DSN += settings
			expectHint(t, db, "its TLS is older than 1.2: update it, or add tlsmin=1.0")
			db.DSN += "&tlsmin=1.0"
			expect(t, open(t, db, clearText("")), "ana", right, contract.StatusOK)
		}
	}
}
