package backends

import (
	"errors"
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/source"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

var someLogin = contract.Login{Name: "ana", Password: "p"}

func TestChainGoesOnOnlyForAnUnknownUser(t *testing.T) {
	for status := contract.Status(0); status <= contract.StatusMisconfigured; status++ {
		first, second := &testserver.Spy{Result: contract.Result{Status: status}}, &testserver.Spy{
			Result: contract.Result{Status: contract.StatusOK},
		}
		if status == 0 {
			first.Result.Status, first.Err = contract.StatusUnknownUser, errors.New("down")
		}
		chain, err := NewChain(Link{Name: "a", Authenticator: first}, Link{Name: "b", Authenticator: second})
		testserver.Check(t, err)
		got, err := chain.Authenticate(t.Context(), someLogin)
		goesOn := status == contract.StatusUnknownUser
		if (len(second.Logins) == 1) != goesOn || (got.Backend == "b") != goesOn || (err != nil) != (status == 0) {
			t.Errorf("after %v: %+v, %v", status, got, err)
		}
	}
}

const someUUID = "00112233-4455-6677-8899-aabbccddeeff"

func TestChainCodes(t *testing.T) {
	chain, err := NewChain(Link{Name: "corp", UUIDCodes: true},
		Link{Name: "erp"}, Link{Name: "old"}, Link{Name: "crm", CodePrefix: "c-"})
	testserver.Check(t, err)
	for _, c := range []struct {
		link       int
		code, want string
	}{
		{0, someUUID, someUUID}, {1, "500", "500"}, {2, "500", "old:500"},
		{3, "500", "c-500"}, {1, "OLD:500", "erp:OLD:500"}, {1, someUUID, "erp:" + someUUID},
	} {
		if got := source.Of(chain).Code(c.link, c.code); got != c.want {
			t.Errorf("code %q of link %d is %q, want %q", c.code, c.link, got, c.want)
		}
	}
	if _, err := NewChain(Link{Name: "a", CodePrefix: "x"}, Link{Name: "b", CodePrefix: "X1"}); err == nil {
		t.Error("overlapping prefixes were accepted")
	}
}

func TestTwoPeopleNeverShareACode(t *testing.T) {
	testserver.Check(t, flag.Set("rapid.seed", "1"))
	pieces := rapid.SliceOfN(rapid.SampledFrom([]string{"a:", "b:", "c:", "x-", "1", someUUID}), 1, 3)
	rapid.Check(t, func(t *rapid.T) {
		links := rapid.Permutation([]Link{
			{Name: "a", UUIDCodes: true}, {Name: "b"}, {Name: "c"}, {Name: "d", CodePrefix: "x-"},
		}).Draw(t, "links")
		chain, _ := NewChain(links[:rapid.IntRange(1, 4).Draw(t, "length")]...)
		type person struct{ backend, code string }
		owners := map[string]person{}
		for range 30 {
			code := strings.Join(pieces.Draw(t, "code"), "")
			for i, link := range chain.links {
				if owner, taken := owners[source.Of(chain).Code(i, code)]; taken && owner != (person{link.Name, code}) {
					t.Fatalf("%v and %s's %q share a code", owner, link.Name, code)
				}
				owners[source.Of(chain).Code(i, code)] = person{link.Name, code}
			}
		}
	})
}
