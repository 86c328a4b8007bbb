package backends

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// recorder knows nobody, and notes its name in asked whenever it is sent a password.
type recorder struct {
	name  string
	asked *[]string
}

func (s recorder) Authenticate(context.Context, contract.Login) (contract.Result, error) {
	*s.asked = append(*s.asked, s.name)
	return contract.Refuse(contract.StatusUnknownUser, "nobody"), nil
}

type directory struct {
	domains []string
	outage  error
}

func (d directory) Domains() []string                                  { return d.domains }
func (d directory) HasPrincipal(context.Context, string) (bool, error) { return false, d.outage }

func TestWhichLinksAreSentThePasswordOfANameWithADomain(t *testing.T) {
	directories := map[string]Directory{
		"north":         directory{domains: []string{"north.example"}},
		"north-down":    directory{domains: []string{"north.example"}, outage: errors.New("down")},
		"south":         directory{domains: []string{"south.example"}},
		"unlisted":      directory{},
		"unlisted-down": directory{outage: errors.New("down")},
	}
	for configured, want := range map[string]string{
		"north south":               "south",
		"unlisted south":            "south unlisted",
		"table south":               "table south",
		"north table south":         "table south",
		"table unlisted south last": "table south unlisted last",
		"unlisted table south":      "table south unlisted",
		"unlisted-down table south": "table south",
		"north-down table south":    "table south",
	} {
		var asked []string
		var links []Link
		for name := range strings.FieldsSeq(configured) {
			links = append(links, Link{Name: name, Authenticator: recorder{name, &asked}, Directory: directories[name]})
		}
		chain, err := NewChain(links...)
		testserver.Check(t, err)
		_, err = chain.Authenticate(t.Context(), contract.Login{Name: "ana@south.example", Password: "p"})
		if got := strings.Join(asked, " "); got != want || (err != nil) != strings.Contains(configured, "unlisted-down") {
			t.Errorf("the chain %q asked %q, want %q; error %v", configured, got, want, err)
		}
	}
}
