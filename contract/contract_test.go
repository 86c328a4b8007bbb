package contract_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestEncrypt64MatchesGeneXus(t *testing.T) {
	var vectors []struct{ Key, Plain, Cipher string }
	testserver.Check(t, json.Unmarshal([]byte(testserver.Recorded(t, "encrypt64.json")), &vectors))
	if len(vectors) != 16 {
		t.Fatalf("read %d vectors", len(vectors))
	}
	for _, v := range vectors {
		key := testserver.Key(t, v.Key)
		if got := key.Encrypt(v.Plain); got != v.Cipher {
			t.Errorf("Encrypt(%q) = %s, want %s", v.Plain, got, v.Cipher)
		}
		if got, err := key.Decrypt(v.Cipher); err != nil || got != strings.TrimRight(v.Plain, " ") {
			t.Errorf("Decrypt(%s) = %q, %v", v.Cipher, got, err)
		}
	}
}

func TestParseKey(t *testing.T) {
	for digits, valid := range map[string]bool{
		strings.Repeat("aB", 16) + "\r\n": true, strings.Repeat("aB", 24): true, strings.Repeat("aB", 32): true,
		"": false, strings.Repeat("aB", 15): false, strings.Repeat("aG", 16): false,
	} {
		_, err := contract.ParseKey(digits)
		if (err == nil) != valid || err != nil && digits != "" && strings.Contains(err.Error(), digits[:4]) {
			t.Errorf("ParseKey(%q): %v", digits, err)
		}
	}
}

func TestNoiseNeverReachesABackend(t *testing.T) {
	key, backend := testserver.Key(t, testserver.RecordedKey), &testserver.Spy{}
	logins := []contract.Login{
		{Name: "ana", Password: "secret"}, {Name: key.Encrypt("ana"), Password: "secret"}, {Name: "abcd", Password: ""},
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		other := testserver.Key(t, fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64()))
		logins = append(logins, contract.Login{Name: other.Encrypt("ana"), Password: other.Encrypt("secret")})
	}
	for _, login := range logins {
		result, err := contract.Decrypting(backend, key).Authenticate(t.Context(), login)
		if err != nil || result.Status != contract.StatusMisconfigured ||
			!strings.Contains(result.Cause, "key") || len(backend.Logins) > 0 {
			t.Fatalf("%q gave %+v, %v", login.Name, result, err)
		}
	}
}

func TestThePreviousKeyIsAcceptedAndNoted(t *testing.T) {
	current, previous := testserver.Key(t, strings.Repeat("1", 64)), testserver.Key(t, testserver.RecordedKey)
	endpoint := contract.Decrypting(testserver.RecordedUser, current, previous)
	for key, notes := range map[*contract.Key]int{current: 0, previous: 1} {
		result, _ := contract.Encrypting(endpoint, key).Authenticate(t.Context(),
			contract.Login{Name: "ana", Password: testserver.RecordedPassword})
		if result.Status != contract.StatusOK || len(result.Notes) != notes {
			t.Errorf("got %+v", result)
		}
	}
}

func TestReadText(t *testing.T) {
	const declared = `<?xml version = "1.0" encoding = "%s"?>`
	for _, c := range []struct{ name, data, contentType, want, problem string }{
		{"a BOM beats the header", "\xEF\xBB\xBF{ñ", "text/xml; charset=latin1", "{ñ", ""},
		{"UTF-16LE", "\xFF\xFE{\x00\xAC\x20", "text/xml; charset=utf-8", "{€", ""},
		{"UTF-16BE without a BOM", "\x00{\x20\xAC", "", "{€", ""},
		{"the header", "\xF1\x80", `text/xml; charset="Windows-1252"`, "ñ€", ""},
		{
			"the declaration", fmt.Sprintf(declared, "ISO-8859-15") + "\xA4",
			"text/xml;charset=utf-8", fmt.Sprintf(declared, "ISO-8859-15") + "€", "",
		},
		{".NET's false UTF-16", fmt.Sprintf(declared, "utf-16") + "ñ", "", fmt.Sprintf(declared, "utf-16") + "ñ", ""},
		{"nothing declared", "\xF1\x80", "", "ñ€", ""},
		{"at the limit", strings.Repeat("a", 1024), "", strings.Repeat("a", 1024), ""},
		{"past the limit", strings.Repeat("a", 1025), "", "", "limit is 1 KiB"},
		{"false UTF-8", "a\xF1", "text/xml; charset=utf-8", "", "declared as UTF-8"},
		{"unknown", "a\xF1", "text/xml; charset=klingon", "", "klingon"},
		{"half a character", "\xFF\xFE{", "", "", "half"},
	} {
		got, err := contract.ReadText(strings.NewReader(c.data), 1024, c.contentType)
		if string(got) != c.want || (err == nil) != (c.problem == "") || !strings.Contains(fmt.Sprint(err), c.problem) {
			t.Errorf("%s: got %q, %v", c.name, got, err)
		}
	}
}

func TestScreen(t *testing.T) {
	long := strings.Repeat
	for _, c := range []struct {
		name, password string
		want           contract.Status
	}{
		{long("ñ", 256), long("p", 1024), 0}, {"ana", " ", 0},
		{long("ñ", 257), "p", 2}, {" ", "p", 2}, {"a\nb", "p", 2}, {"a\xff", "p", 2},
		{"ana", "", 3}, {"ana", long("p", 1025), 3}, {"ana", "p\x00q", 3},
	} {
		got, refused := (contract.Login{Name: c.name, Password: c.password}).Screen()
		if got.Status != c.want || refused != (c.want != 0) {
			t.Errorf("%.20q with %.20q: got %v", c.name, c.password, got.Status)
		}
	}
}

func TestAnswerSendsNothingInternal(t *testing.T) {
	locked := testserver.RecordedResult(contract.Version2)
	locked.Status = contract.StatusLocked
	for want, backend := range map[contract.Status]*testserver.Spy{
		contract.StatusLocked: {Result: locked}, contract.StatusMisconfigured: {},
		contract.StatusUnavailable: {Result: testserver.RecordedResult(contract.Version2), Err: errors.New("dc1 is down")},
	} {
		got := contract.Answer(t.Context(), backend, contract.Login{})
		if got.Status != want || got.User.Code != "" || got.ApplicationData != "" ||
			got.Message != want.Message(contract.English) {
			t.Errorf("got %+v, want a bare %s", got, want)
		}
	}
}

func TestEveryMessageIsTranslated(t *testing.T) {
	seen := map[string]bool{"": true}
	for _, language := range []contract.Language{contract.English, contract.Spanish, contract.Portuguese} {
		for status := contract.StatusUnavailable; status <= contract.StatusMisconfigured; status++ {
			if message := status.Message(language); seen[message] {
				t.Errorf("%s in %s is %q", status, language, message)
			}
			seen[status.Message(language)] = true
		}
	}
}

func TestALoginLogsWithoutItsPassword(t *testing.T) {
	var log strings.Builder
	slog.New(slog.NewJSONHandler(&log, nil)).Info("", "login", contract.Login{Name: "ana", Password: "secret"})
	if !strings.Contains(log.String(), `"login":"ana"`) || strings.Contains(log.String(), "secret") {
		t.Error(log.String())
	}
}

func FuzzEncrypt64(f *testing.F) {
	f.Add("contraseña€")
	f.Add("hvuMFzpDMTLJlbShV3IM6Q==")
	key := testserver.Key(f, testserver.RecordedKey)
	f.Fuzz(func(t *testing.T, text string) {
		if plain, err := key.Decrypt(text); err == nil && !utf8.ValidString(plain) {
			t.Errorf("%q decrypts to noise", text)
		}
		if plain, err := key.Decrypt(key.Encrypt(text)); err == nil && plain != strings.TrimRight(text, " ") {
			t.Errorf("%q came back as %q", text, plain)
		}
	})
}
