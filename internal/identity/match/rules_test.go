package match

import (
	"cmp"
	"errors"
	"fmt"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

func TestMatchingRules(t *testing.T) {
	const mail, guid = "ana@example.test", "139f4332-3f40-47b0-8fb4-ee7b3dbddc4f"
	type users = []store.User
	var (
		ws     = identity.Type{IsExternal: true}
		staff  = identity.Type{IsExternal: true, IsDirect: true}
		idOnly = identity.Type{IsExternal: true, IsDirect: true, MatchIDOnly: true}
		web    = identity.Type{Kind: "oauth2"}
		hq     = identity.Type{Kind: identity.KindGAMRemote}

		ana     = Person{GUID: guid, ExternalID: "500", Name: "ana", Email: mail}
		idAlone = Person{ExternalID: "500"}

		byName, byEmail = store.User{Name: "ANA"}, store.User{Email: "ANA@example.test"}
		another         = []store.Link{{Type: "x", ID: "2"}}
	)
	for name, c := range map[string]struct {
		through identity.Type
		sent    Person
		typed   string
		// among are users of y unless they say otherwise. want is the place of the match, "none", or an error.
		among users
		want  string
	}{
		"id before email":            {ws, ana, "ana", users{byEmail, {ExternalID: "500", ExternalIDWriter: "x"}}, "1"},
		"email before name":          {ws, ana, "ana", users{byName, byEmail}, "1"},
		"y's name before x's email":  {ws, ana, "ana", users{{Type: "x", Email: mail}, byName}, "1"},
		"not a third type's user":    {ws, ana, "ana", users{{Type: "z", Name: "ana", Email: mail}}, "none"},
		"not an administrator's id":  {staff, ana, "ana", users{{ExternalID: "500"}}, "none"},
		"not an anonymous user":      {staff, ana, "ana", users{{Name: "ana", DeviceHash: "d"}}, "none"},
		"id_only":                    {idOnly, ana, "ana", users{byName, byEmail}, "none"},
		"a backend's reused name":    {staff, ana, "ana", users{{Name: "ana", Email: mail, Links: another}}, "none"},
		"a service's new id":         {ws, ana, "ana", users{{Name: "ana", Links: another}}, "none"},
		"a service's shared mailbox": {ws, ana, "ana", users{{Email: mail, Links: another}}, "none"},
		"a new id lifts no block": {
			ws, ana, "ana", users{{Name: "ana", Links: []store.Link{{Type: "x", ID: "2", Blocked: true}}}}, "none",
		},

		"a typed name alone":             {staff, idAlone, "ana", users{byName}, "0"},
		"a typed email alone":            {ws, idAlone, mail, users{byEmail}, "0"},
		"a typed name, and another sent": {ws, Person{ExternalID: "500", Name: "aña"}, "ana", users{byName}, "none"},
		"a typed email, and another sent": {
			ws, Person{ExternalID: "500", Email: "aña@example.test"}, mail, users{byEmail, {Name: mail}}, "none",
		},
		"a typed email, sent as a name": {
			ws, Person{ExternalID: "500", Name: "aña@example.test"}, mail, users{byEmail, {Name: mail}}, "none",
		},
		"a typed email beside a name":   {ws, Person{ExternalID: "500", Name: "am"}, mail, users{byEmail}, "0"},
		"the same at a backend":         {staff, Person{ExternalID: "500", Name: "am"}, mail, users{byEmail}, "none"},
		"a name that was only typed":    {staff, ana, "ana", users{{Name: "ana", NameIsTyped: true}}, "none"},
		"a name chosen at a third type": {staff, ana, "ana", users{{Name: "ana", NameWriter: "z"}}, "none"},
		"an unverified email, stored":   {staff, ana, "ana", users{{Email: mail, EmailUnverified: true}}, "none"},
		"no id, and its own user": {
			ws, Person{Name: "Ana M"}, "ana",
			users{{Name: "ana", NameIsTyped: true, Links: []store.Link{{Type: "x", Name: "Ana M"}}}}, "0",
		},
		"no id, and its other user": {
			ws, Person{Name: "Aña"}, "ana", users{{Name: "ana", Links: []store.Link{{Type: "x", Name: "Ana M"}}}}, "none",
		},

		"y's id, which is no longer visible": {
			web, ana, "", users{{ExternalID: "7", ExternalIDWriter: "z", Links: []store.Link{{Type: "y", ID: "500"}}}}, "0",
		},
		"y's id, against another email": {
			web, ana, "", users{{Email: "bob@example.test", Links: []store.Link{{Type: "y", ID: "500"}}}}, "error 5",
		},
		"y's id, against an unverified email": {
			web, ana, "", users{{Email: "b@example.test", EmailUnverified: true, ExternalID: "500", ExternalIDWriter: "y"}}, "0",
		},
		"y's id, under id_only": {
			identity.Type{Kind: "oauth2", MatchIDOnly: true}, ana, "", users{{ExternalID: "500", ExternalIDWriter: "y"}}, "none",
		},
		"an administrator's id, under id_only": {
			identity.Type{Kind: "oauth2", MatchIDOnly: true}, ana, "", users{{ExternalID: "500", Email: "b@example.test"}}, "0",
		},
		"a leaver's email":        {web, ana, "", users{{Email: mail, Links: another}}, "none"},
		"a third type's id":       {web, ana, "", users{{ExternalID: "500", ExternalIDWriter: "z"}}, "none"},
		"x's id before y's email": {web, ana, "", users{byEmail, {Type: "x", ExternalID: "500"}}, "1"},
		"never the name":          {web, ana, "", users{byName}, "none"},
		"an unverified email, sent": {
			web, Person{ExternalID: "1", Email: mail, EmailUnverified: true}, "", users{byEmail}, "none",
		},
		"two with the id": {web, ana, "", users{{ExternalID: "500"}, {ExternalID: "500"}}, "error 5"},
		"another GUID": {
			hq, ana, "", users{{Email: mail, Links: []store.Link{{Type: "x", ID: "g", IsGUID: true}}}}, "none",
		},
		"another GUID, but assigned": {
			hq, ana, "", users{{ExternalID: "500", Links: []store.Link{{Type: "x", ID: "g", IsGUID: true}}}}, "0",
		},
		"a GUID after narrower scopes": {hq, ana, "", users{{Links: []store.Link{{Type: "x", ID: "500"}}}}, "0"},

		"a block in advance":         {idOnly, ana, "ana", users{{Type: "x", Name: "ana", Blocked: true}}, "error 10"},
		"the same, behind a match":   {staff, ana, "ana", users{byName, {Type: "x", Name: "ana", Inactive: true}}, "error 9"},
		"the same, by a remote name": {web, ana, "", users{{Type: "x", Name: "ana", Blocked: true}}, "error 10"},
		"somebody else's block": {
			staff, ana, "ana", users{{Type: "x", Name: "ana", Blocked: true, Links: another}}, "none",
		},
	} {
		c.through.Name, c.through.Target = "x", "y"
		for i := range c.among {
			c.among[i].GUID, c.among[i].Type = fmt.Sprint(i), cmp.Or(c.among[i].Type, "y")
			c.among[i].Name = cmp.Or(c.among[i].Name, "user")
			for j, link := range c.among[i].Links {
				c.among[i].Links[j].Person = source.Account{Source: source.OfType(link.Type), ID: link.ID}
			}
		}
		a, err := Arrive(&identity.Rules{FindsByEmail: true, Types: []identity.Type{c.through, {Name: "y"}, {Name: "z"}}}, c.through, c.sent, contract.Login{Name: c.typed})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		user, err := a.match(c.among)
		got := cmp.Or(user.GUID, "none")
		if code, refused := errors.AsType[identity.Code](cmp.Or(err, a.blockAmong(c.among, user.GUID))); refused {
			got = fmt.Sprint("error ", int(code))
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
