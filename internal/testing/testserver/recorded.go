//go:build unix

package testserver

import (
	"context"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/gambridge/gambridge/contract"
)

// RecordedKey and RecordedPassword are those of GAM's recorded requests.
const (
	RecordedKey      = "000102030405060708090A0B0C0D0E0F"
	RecordedPassword = "contraseña€"
)

// Root returns the top folder of the checkout.
func Root() string {
	_, thisFile, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(thisFile), "..", "..", "..")
}

// Recorded returns a message that was recorded with GAM's own client.
func Recorded(t testing.TB, name string) string {
	t.Helper()
	return ReadFile(t, filepath.Join(Root(), "internal", "testing", "testdata", "wire", name))
}

// Key parses an encryption key.
func Key(t testing.TB, digits string) *contract.Key {
	t.Helper()
	key, err := contract.ParseKey(digits)
	Check(t, err)
	return key
}

// RecordedResult is what the recorded replies of a version say.
func RecordedResult(version contract.Version) contract.Result {
	result := contract.Result{Status: contract.StatusOK, User: contract.User{
		Code: "500", FirstName: "Ana", LastName: "Muñoz", Email: "ana@example.test", Roles: []string{"sales", "staff"},
	}}
	if version != contract.Version1 {
		result.ApplicationData = `{"Branch":"7"}`
		result.User.Properties = []contract.Property{{ID: contract.PropertyPhone, Value: "555 0100"}}
		result.User.Attributes = []contract.Attribute{
			{ID: "Company", Value: "Acme"},
			{
				ID: "Phones", IsMultiValue: true, Value: "Phones",
				MultiValues: []contract.MultiValue{{ID: "Home", Value: "555 0101"}, {ID: "Job", Value: "555 0102"}},
			},
		}
	}
	return result
}

// RecordedUser is a backend that knows only the user of the recorded messages.
var RecordedUser = contract.AuthenticatorFunc(func(_ context.Context, login contract.Login) (contract.Result, error) {
	if login.Name != "ana" || login.Password != RecordedPassword {
		return contract.Result{Status: contract.StatusWrongPassword}, nil
	}
	return RecordedResult(contract.Version2), nil
})

// Spy is a backend that answers as it is told, and keeps the logins that reach it.
type Spy struct {
	Result contract.Result
	Err    error
	Logins []contract.Login
}

// Authenticate is not safe for concurrent use.
func (s *Spy) Authenticate(_ context.Context, login contract.Login) (contract.Result, error) {
	s.Logins = append(s.Logins, login)
	return s.Result, s.Err
}
