package password

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const vectorPassword = ` p(a)*s\s ñ€$`

func vectors(t testing.TB) (rows [][]string) {
	for line := range strings.Lines(testserver.ReadFile(t, "testdata/vectors.tsv")) {
		rows = append(rows, strings.Split(strings.TrimSpace(line), "\t"))
	}
	return rows
}

func expectOnly(t *testing.T, scheme Scheme, typed, stored, salt string) Verdict {
	t.Helper()
	testserver.Check(t, scheme.Validate())
	for _, wrong := range []string{typed + " ", typed[1:], stored} {
		if verdict, err := scheme.Verify(t.Context(), wrong, []byte(stored), []byte(salt)); wrong != typed &&
			(verdict.Match || err != nil) {
			t.Errorf("%q against %q: %+v, %v", wrong, stored, verdict, err)
		}
	}
	verdict, err := scheme.Verify(t.Context(), typed, []byte(stored), []byte(salt))
	if !verdict.Match || err != nil {
		t.Errorf("the right password against %q: %+v, %v", stored, verdict, err)
	}
	return verdict
}

func TestHashesThatDescribeThemselves(t *testing.T) {
	for _, row := range vectors(t) {
		form, stored := row[1], row[2]
		if testing.Short() && strings.HasPrefix(stored, "{ARGON2") {
			continue // Dovecot's hashes take 32 and 64 MiB.
		}
		weak := slices.Contains([]string{"phpass", "MD5-crypt", "clear"}, form) ||
			form[0] == '{' || strings.HasPrefix(form, "salted")
		// Padded as in a CHAR column, and in a table that is said to hold clear text.
		got := expectOnly(t, Scheme{Format: Clear}, vectorPassword, stored+"   ", "")
		if got.Form != form || got.Weak != weak {
			t.Errorf("%s's %s is taken for %+v", row[0], form, got)
		}
		expectOnly(t, Scheme{}, vectorPassword, stored, "")
	}
}

// The digests are from Python's hashlib.
func TestNamedFormats(t *testing.T) {
	const typed = testserver.RecordedPassword
	raw, _ := hex.DecodeString("93e53156f5e5b613086ada7dc6ef9920") // Its last byte is a space.
	expectOnly(t, Scheme{Format: MD5}, "pw30", string(raw), "")
	expectOnly(t, Scheme{Format: MD5}, "pw30", string(raw)+"\x00\x00\x00\x00", "")
	expectOnly(t, Scheme{Format: MD5}, typed, "a9a186cbfb5e1cf221cb5d82128843b3", "ignored")
	expectOnly(t, Scheme{Format: SHA1, SaltOrder: SaltFirst}, typed,
		"0xCA72F00B38E00C79C0BAC8BF44750E1AED242FF0  ", "s4lt   ")
	expectOnly(t, Scheme{Format: SHA256, SaltOrder: SaltLast, SaltEncoding: SaltHex},
		typed, "ySClR+Le78NgJUf9THbNUpA0g0TvkDetD0AcJ09DGh4=", "00FF20")
	expectOnly(t, Scheme{Format: SHA256, SaltOrder: SaltLast, SaltEncoding: SaltRaw},
		typed, "ySClR+Le78NgJUf9THbNUpA0g0TvkDetD0AcJ09DGh4", "\x00\xff ")
	expectOnly(t, Scheme{Format: SHA224, TextEncoding: Windows1252},
		typed, "5da64cd1fc398fab7456f06ed9c01176dd6df853e2716a01888b3a50", "")
	expectOnly(t, Scheme{Format: SHA384, SaltOrder: SaltFirst, SaltEncoding: SaltBase64, TextEncoding: UTF16LE},
		typed, "Q/DPckCBDgPl5bQ+W7wmctVoJapIpUeUHLRLPlL9ObfDgHE8Hx1AUA6CEYsb0Wtc", "AP8g")
	expectOnly(t, Scheme{Format: SHA512, SaltOrder: SaltLast, TextEncoding: UTF16LE}, typed,
		"866b6c6d3641f5985616f5369ff9bf176f1ee879b6376a28b2bbe409bfd1210c8ee830a374271f3910b76a51218955a9d9cebf2f261373fc5753f4681b5273b1", "s4lt")
	expectOnly(t, Scheme{}, typed,
		"scrypt$64$salty$8$1$KufXIZ2NWq9vcFLR+1qoGcX+77bnmEAJ6xeMIL9YwguhUwG2JuCuxbLsgzIXkLCSIxEEDwzSqKVRpygT1wEnJg==", "")
	expectOnly(t, Scheme{Format: Encrypt64, Key: testserver.Key(t, testserver.RecordedKey)},
		typed, "UBC03L6GAoxLpBYQPF781g==    ", "")
	expectOnly(t, Scheme{Format: Clear}, typed, typed+"   ", "")
}

// These values are published by the .NET Foundation with ASP.NET Core's PasswordHasher tests.
func TestASPNETIdentity(t *testing.T) {
	for _, stored := range []string{
		"AAABAgMEBQYHCAkKCwwNDg+ukCEMDf0yyQ29NYubggHIVY0sdEUfdyeM+E1LtH1uJg==",
		"AQAAAAAAAAD6AAAAEAhftMyfTJylOlZT+eEotFXd1elee8ih5WsjXaR3PA9M",
		"AQAAAAEAACcQAAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw==",
		"AQAAAAIAAAAyAAAAEOMwvh3+FZxqkdMBz2ekgGhwQ4B6pZWND6zgESBuWiHw",
	} {
		expectOnly(t, Scheme{Format: ASPNETIdentity}, "my password", stored, "")
	}
}

func TestBcryptReadsSeventyTwoBytesAsPHPDoes(t *testing.T) {
	const ofSeventyThree = "$2y$04$wTmJ1wQm3r70EQKEZxdwJOraWvhLnJOF5XJXkDIRxXIghuAoBlR5i"
	x := strings.Repeat("x", 71)
	for typed, want := range map[string]bool{x + "xy": true, x + "xz": true, x + "y": false} {
		if got, err := (Scheme{}).Verify(t.Context(), typed, []byte(ofSeventyThree), nil); got.Match != want || err != nil {
			t.Errorf("…%s: %+v, %v", typed[70:], got, err)
		}
	}
}

func TestBrokenAndCostlyHashesAreUnusable(t *testing.T) {
	a := func(n int) string { return strings.Repeat("A", n) }
	argon2 := func(costs string) string { return "$argon2id$v=19$" + costs + "$" + a(22) + "$" + a(43) }
	for format, values := range map[Format][]string{
		Auto: {
			"", "   ", "secret", "a9a186cbfb5e1cf221cb5d82128843b3", "$2b$31$" + a(53), "$2b$03$" + a(53), "$2b$10$" + a(43),
			argon2("m=4194304,t=1,p=1"), argon2("m=8,t=4294967295,p=1"),
			argon2("m=262144,t=9,p=1"), argon2("m=64,t=1,p=0"), argon2("m=64,t=1,p=1,m=4194304"),
			"$argon2id$v=19$m=64,t=1,p=1$" + a(22) + "$", "$scrypt$ln=30,r=8,p=1$$" + a(43),
			"$scrypt$ln=99,r=9999,p=1$$" + a(43), "$scrypt$ln=4,r=8,p=9999$$" + a(43),
			"$pbkdf2-sha256$999999999$AA$" + a(43), "$pbkdf2-sha256$1$AA$AA", "pbkdf2_sha256$0$s$" + a(43) + "=",
			"$6$rounds=999999999$s$" + a(86), "$P$z" + a(30), "{SSHA}AAAA", a(3000),
			"$S$z" + a(51), "$y$jzT$salt$" + a(43),
			"pbkdf2:sha256:999999999$s$" + strings.Repeat("0", 64), "pbkdf2:sha256:1$s$00",
			"scrypt:999999999:8:1$s$" + strings.Repeat("0", 128), "{scrypt}$ff0801$AAAA$" + a(43) + "=",
			"$wp$2y$31$" + a(53), "sha1$s$" + strings.Repeat("0", 38),
		},
		Clear:            {"", "  ", "$2b$10$" + a(43), "$y$j9T$a$b", "{MD5}" + a(22), "pbkdf2_sha512$1$a$b"},
		MD5:              {"", a(40), "password-is-here"[:15]},
		SHA256:           {"a9a186cbfb5e1cf221cb5d82128843b3"},
		ASPNETMembership: {"secret", a(27) + "="},
		Encrypt64:        {a(22) + "=="},
		ASPNETIdentity: {
			"AQ==", "AQAAAAH/////AAAAEAABAgMEBQYHCAkKCwwNDg+yWU7rLgUwPZb1Itsmra7cbxw2EFpwpVFIEtP+JIuUEw==",
			"AQAAAAEAACcQ/////w" + a(66),
		},
	} {
		for _, stored := range values {
			got, err := (Scheme{Format: format}).Verify(t.Context(), "secret", []byte(stored), nil)
			if got.Match || !errors.Is(err, ErrUnusable) || len(stored) > 5 && strings.Contains(err.Error(), stored) {
				t.Errorf("%.60q as %s: %+v, %v", stored, format, got, err)
			}
		}
	}
}

func TestAHashWaitsForItsMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		testserver.Check(t, budget.Acquire(t.Context(), 1))
		defer budget.Release(1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		whole := "$argon2id$v=19$m=262144,t=1,p=1$" + strings.Repeat("A", 22) + "$" + strings.Repeat("A", 43)
		if _, err := (Scheme{}).Verify(ctx, "secret", []byte(whole), nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want a wait", err)
		}
	})
}

// FuzzRead leaves out the hashing, whose cost the caps bound but do not make quick.
func FuzzRead(f *testing.F) {
	for _, row := range vectors(f) {
		f.Add(row[2], uint8(0))
	}
	f.Add("AQAAAAIAAAAyAAAAEOMwvh3+FZxqkdMBz2ekgGhwQ4B6pZWND6zgESBuWiHw", uint8(1))
	key := testserver.Key(f, testserver.RecordedKey)
	f.Fuzz(func(t *testing.T, stored string, format uint8) {
		scheme := Scheme{Format: Formats()[int(format)%len(Formats())], Key: key}
		c, err := scheme.read([]byte(stored), nil)
		if err == nil && (c.memory > memoryBudget || c.memory < 0 || c.match == nil) {
			t.Fatalf("accepted as %s with %d bytes", c.form, c.memory)
		}
		if quick := c.weak && c.form != "phpass"; err == nil && quick {
			if matches, _ := c.match(""); matches && c.form == string(Clear) {
				t.Error("the empty password matches")
			}
		}
	})
}
