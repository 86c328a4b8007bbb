// Package conformance is the one suite that every backend passes.
package conformance

import (
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

// Person is a made-up user that a backend's test must store before it calls [Run]. People log in by Login or Email.
type Person struct {
	Login, Password            string
	FirstName, LastName, Email string
	Phone                      string
	Groups                     []string
	Inactive                   bool
}

const password = "Right-pass1"

// People returns the suite's users.
func People() []Person {
	return []Person{
		{
			Login: "ana", Password: password, FirstName: "Ana", LastName: "Muñoz",
			Email: "ana@example.test", Phone: "555 0100", Groups: []string{"Sales", "Staff (all)"},
		},
		{Login: "josé", Password: `p(a)*s\s ñ€<&$`, Groups: []string{"Staff (all)"}},
		{Login: "spaced", Password: " lead and trail "},
		{Login: "sparse", Password: password},
		{Login: "inactive", Password: password, Inactive: true},
		{Login: "twin1", Password: password, Email: "twins@example.test"},
		{Login: "twin2", Password: password, Email: "twins@example.test"},
		{Login: "guessed", Password: password, Email: "guessed@example.test"},
	}
}

// Open returns the backend under test. In its mapping, the field telephoneNumber is the Phone.
type Open func(t *testing.T, mapping backends.Mapping, throttle *backends.Throttle) contract.Authenticator

// Expect logs in and checks the status, with an outage as status 5.
func Expect(t *testing.T, backend contract.Authenticator, name, password string, want contract.Status) contract.Result {
	t.Helper()
	result, err := backend.Authenticate(t.Context(),
		contract.Login{Name: name, Password: password, Parameters: []contract.Parameter{{ID: "Branch", Value: `7"`}}})
	if err != nil {
		result = contract.Refuse(contract.StatusUnavailable, "%v", err)
	}
	if result.Status != want {
		t.Errorf("login of %q: got %s (%s), want %s", name, result.Status, result.Cause, want)
	}
	if result.Status != contract.StatusOK && (result.Cause == "" || result.User.Code != "") {
		t.Errorf("the refusal of %q must have a cause and no user: %+v", name, result)
	}
	return result
}

// Run runs the suite.
func Run(t *testing.T, open Open) {
	t.Run("the whole user", func(t *testing.T) { wholeUser(t, open) })
	t.Run("statuses", func(t *testing.T) { statuses(t, open(t, backends.Mapping{}, nil)) })
	t.Run("required group", func(t *testing.T) {
		backend := open(t, backends.Mapping{RequiredGroup: "sales"}, nil)
		Expect(t, backend, "ana", password, contract.StatusOK)
		Expect(t, backend, "sparse", "wrong", contract.StatusWrongPassword)
		Expect(t, backend, "sparse", password, contract.StatusInactive)
	})
	t.Run("spellings share one count", func(t *testing.T) {
		backend := open(t, backends.Mapping{}, backends.NewThrottle(3, time.Hour))
		for _, name := range []string{"guessed", "GUESSED", "guessed@example.test"} {
			Expect(t, backend, name, "wrong", contract.StatusWrongPassword)
		}
		Expect(t, backend, " Guessed ", password, contract.StatusThrottled)
		Expect(t, backend, "ana", password, contract.StatusOK)
	})
	t.Run("parallel logins keep their own users", func(t *testing.T) {
		backend := open(t, backends.Mapping{}, backends.NewThrottle(2, time.Hour))
		var logins sync.WaitGroup
		for _, person := range slices.Repeat(People()[:4], 8) {
			logins.Go(func() {
				got := Expect(t, backend, person.Login, person.Password, contract.StatusOK).User.Property(contract.PropertyName)
				if got != person.Login {
					t.Errorf("%s was logged in as %q", person.Login, got)
				}
			})
		}
		logins.Wait()
	})
}

func wholeUser(t *testing.T, open Open) {
	phone := backends.Value{Field: "TELEPHONEnumber"}
	backend := open(t, backends.Mapping{
		Properties: []backends.PropertyMapping{
			{ID: contract.PropertyPhone, Value: phone},
			{ID: contract.PropertyLanguage, Value: backends.Value{Constant: "es-UY"}},
		},
		Attributes: []backends.AttributeMapping{
			{ID: "Phones", Values: []backends.NamedValue{{ID: "Job", Value: phone}}},
		},
		ApplicationData: []backends.NamedValue{{ID: "Branch", Value: backends.Value{Parameter: "Branch"}}},
		Roles: []backends.RoleMapping{
			{Group: "Nobody", Role: "admin"}, {Group: "STAFF (all)", Role: "staff"}, {Group: "Sales", Role: "sales"},
		},
	}, nil)
	first := Expect(t, backend, "ana", password, contract.StatusOK)
	want := contract.User{
		Code: first.User.Code, FirstName: "Ana", LastName: "Muñoz", Email: "ana@example.test",
		Properties: []contract.Property{
			{ID: "name", Value: "ana"}, {ID: "Phone", Value: "555 0100"}, {ID: "Language", Value: "spa"},
		},
		Attributes: []contract.Attribute{
			{
				ID: "Phones", IsMultiValue: true, Value: "Phones",
				MultiValues: []contract.MultiValue{{ID: "Job", Value: "555 0100"}},
			},
		},
		Roles: []string{"staff", "sales"},
	}
	for _, name := range []string{"ana", "ANA", " ana ", "ana@example.test"} {
		result := Expect(t, backend, name, password, contract.StatusOK)
		if diff := cmp.Diff(want, result.User); diff != "" || result.ApplicationData != `{"Branch":"7\""}` {
			t.Errorf("%q: ApplicationData %s, user (-want +got):\n%s", name, result.ApplicationData, diff)
		}
	}
	sparse := Expect(t, backend, "sparse", password, contract.StatusOK).User
	hasOwnCode := sparse.Code != "" && sparse.Code != first.User.Code
	isBare := sparse.Email+sparse.FirstName == "" && len(sparse.Roles) == 0
	if !hasOwnCode || !isBare {
		t.Errorf("the sparse user is %+v", sparse)
	}
	if diff := cmp.Diff([]contract.Attribute{{ID: "Phones", IsMultiValue: true}}, sparse.Attributes); diff != "" {
		t.Errorf("an empty list must be sent, so that GAM clears it:\n%s", diff)
	}
}

func statuses(t *testing.T, backend contract.Authenticator) {
	for _, c := range []struct {
		name, password string
		want           contract.Status
	}{
		{"josé", `p(a)*s\s ñ€<&$`, contract.StatusOK},
		{"spaced", " lead and trail ", contract.StatusOK},
		{"spaced", "lead and trail", contract.StatusWrongPassword},
		{"spaced", " lead and trail", contract.StatusWrongPassword},
		{"ana", "", contract.StatusWrongPassword},
		{"ana", password + "\x00", contract.StatusWrongPassword},
		{"ana", password + " ", contract.StatusWrongPassword},
		{"ana", "*", contract.StatusWrongPassword},
		{"ana", password, contract.StatusOK},
		{"inactive", "wrong", contract.StatusWrongPassword},
		{"inactive", password, contract.StatusInactive},
		{"twins@example.test", password, contract.StatusMisconfigured},
	} {
		Expect(t, backend, c.name, c.password, c.want)
	}
	for _, name := range []string{
		"nobody", "", "a*", "*", "an%",
		"x)(uid=*", "ana)(|(a=a", `ana\`, `\61na`, "ana' --", "' OR '1'='1", "ana\x00", "{address}", ":login", "ana😀",
	} {
		Expect(t, backend, name, password, contract.StatusUnknownUser)
	}
}
