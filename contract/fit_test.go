package contract_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func accepting(user contract.User) *testserver.Spy {
	return &testserver.Spy{Result: contract.Result{Status: contract.StatusOK, User: user}}
}

func TestAnswerFitsAUserOnceAndLeavesTheSourceAlone(t *testing.T) {
	long := strings.Repeat
	list := func(ids ...string) []contract.Attribute {
		attribute := contract.Attribute{ID: "List", IsMultiValue: true}
		for i, id := range ids {
			attribute.MultiValues = append(attribute.MultiValues, contract.MultiValue{ID: id, Value: fmt.Sprint(i)})
		}
		return []contract.Attribute{attribute}
	}
	source := accepting(contract.User{
		Code: long("ñ", 100), FirstName: long("a", 59) + "😀", Email: long("e", 94) + "@x.test",
		Properties: []contract.Property{
			{ID: "IsBlocked", Value: "False"}, {ID: "name", Value: long("n", 101)},
			{ID: "Birthday", Value: "03/02/1990"}, {ID: "City", Value: "Salto"},
		},
		Attributes: list("a", "A", "a_2", "a\x01", long("i", 61), long("i", 62)),
		Roles:      []string{long("r", 101), " b ", "a", "b", "B", "a\x01", "", long("r", 100)},
	})
	source.Result.Notes = make([]string, 0, 10)
	state := func() string { return fmt.Sprint(source.Result, source.Result.Notes[:10]) }
	before := state()
	once := contract.Answer(t.Context(), source, contract.Login{})
	want := contract.User{
		Code: long("ñ", 100), FirstName: long("a", 59), Properties: []contract.Property{{ID: "City", Value: "Salto"}},
		Attributes: list("a", "A_3", "a_2", "a_4", long("i", 60), long("i", 58)+"_2"),
		Roles:      []string{"b", "a", "B", long("r", 100)},
	}
	if diff := cmp.Diff(want, once.User); diff != "" || len(once.Notes) != 6 {
		t.Errorf("notes %q\n%s", once.Notes, diff)
	}
	twice := contract.Answer(t.Context(), &testserver.Spy{Result: once}, contract.Login{})
	if diff := cmp.Diff(once, twice); diff != "" {
		t.Errorf("a second pass changes it:\n%s", diff)
	}
	if state() != before {
		t.Errorf("the source's result became %s", state())
	}
}

func TestAnswerRefusesWhatCouldLetInTheWrongPerson(t *testing.T) {
	for cause, user := range map[string]contract.User{
		"longer than": {Code: strings.Repeat("c", 99) + "😀"},
		"a space":     {Code: " 500"},
		"XML forbids": {Code: "5\x0100"},
		"IsBlocked":   {Code: "500", Properties: []contract.Property{{ID: "IsBlocked", Value: "perhaps"}}},
	} {
		got := contract.Answer(t.Context(), accepting(user), contract.Login{})
		isBareRefusal := got.Status == contract.StatusMisconfigured && got.User.Code == "" && got.Message != ""
		if !isBareRefusal || !strings.Contains(got.Cause, cause) {
			t.Errorf("%s: got %+v", cause, got)
		}
	}
}

func TestALoginNameIsMeasuredAsItWasTyped(t *testing.T) {
	key, source := testserver.Key(t, testserver.RecordedKey), accepting(contract.User{Code: "500"})
	for length, want := range map[int]contract.Status{100: contract.StatusOK, 101: contract.StatusMisconfigured} {
		name := strings.Repeat("n", length)
		plain := contract.Answer(t.Context(), source, contract.Login{Name: name})
		keyed := contract.Answer(t.Context(), contract.Decrypting(source, key), contract.Login{Name: key.Encrypt(name)})
		if plain.Status != want || keyed.Status != want {
			t.Errorf("%d characters give %s, and %s with a key", length, plain.Status, keyed.Status)
		}
	}
}

func TestABlockHoldsInVersion1(t *testing.T) {
	for value, want := range map[string]contract.Status{"true": contract.StatusInactive, "false": contract.StatusOK} {
		source := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
			user := contract.User{Code: "1", Properties: []contract.Property{{ID: contract.PropertyIsBlocked, Value: value}}}
			return contract.Result{Status: contract.StatusOK, User: user}, nil
		})
		got := contract.Answer(t.Context(), source, contract.Login{Name: "ana", Version: contract.Version1})
		if got.Status != want {
			t.Errorf("IsBlocked %s gives %v", value, got.Status)
		}
	}
}

func TestALongNameThatLooksEncryptedIsStillTooLong(t *testing.T) {
	source := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
		user := contract.User{Code: "1", Properties: []contract.Property{{ID: "isblocked", Value: "false"}}}
		return contract.Result{Status: contract.StatusOK, User: user}, nil
	})
	for length, want := range map[int]contract.Status{100: contract.StatusOK, 128: contract.StatusMisconfigured} {
		got := contract.Answer(t.Context(), source, contract.Login{Name: strings.Repeat("a", length)})
		if got.Status != want || len(got.User.Properties) > 0 {
			t.Errorf("%d characters: %+v", length, got)
		}
	}
}

func TestAPasswordThatMustChangeHoldsInVersion1(t *testing.T) {
	for value, want := range map[string]contract.Status{
		"True": contract.StatusPasswordExpired, "false": contract.StatusOK, "": contract.StatusOK,
	} {
		source := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
			user := contract.User{Code: "1", Properties: []contract.Property{{ID: "mustchangepassword", Value: value}}}
			return contract.Result{Status: contract.StatusOK, User: user}, nil
		})
		got := contract.Answer(t.Context(), source, contract.Login{Name: "ana", Version: contract.Version1})
		if got.Status != want {
			t.Errorf("MustChangePassword %q gives %v", value, got.Status)
		}
	}
}
