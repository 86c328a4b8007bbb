package gamclient_test

import (
	"encoding/json"
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

var (
	everything = gamclient.Application{ClientID: "shop", Scopes: gamclient.Scopes{"fullcontrol"}}
	anaSession = gamclient.Session{ApplicationData: "data", InitialProperties: []gamclient.InitialProperty{{ID: "Theme", Value: "dark"}}, User: gamclient.User{
		GUID: providerGUID, Name: "ana", Email: email, EmailVerified: true,
		ExternalID: "E500", FirstName: "Ana", LastName: "Muñoz",
		Properties: []contract.Property{{ID: "Birthday", Value: "1990-02-01"}, {ID: "PostCode", Value: "11000"}},
		Attributes: []contract.Attribute{{ID: "Salary", Value: "1"}, {ID: "email", Value: "private"}},
		Roles:      []gamclient.Role{{Name: "Sales", ExternalID: "sales"}, {Name: "Guest"}},
	}}
	basicKeys = strings.Fields("guid username email verified_email first_name last_name external_id birthday gender " +
		"url_image url_profile phone address city state post_code language timezone CustomInfo")
)

// releases is the table of scopes, written out again. An attribute is attributes/ID.
func releases() map[string][]string {
	table := map[string][]string{
		"gam_user_data":            basicKeys,
		"gam_user_additional_data": {"attributes", "attributes/Salary", "attributes/email"}, "gam_user_roles": {"roles"},
		"session_initial_prop": {"initial_properties"}, "gam_session_initial_prop": {"initial_properties"},
		"session_application_data": {"application_data"},
		"session_app_data":         {"application_data"}, "gam_session_app_data": {"application_data"},
		"user_mail": {"email"}, "user_custominfo": {"CustomInfo"},
		"user_Salary": {"attributes", "attributes/Salary"}, "user_salary": {"attributes"}, "user_roles": {"attributes"},
	}
	table["fullcontrol"] = slices.Concat(slices.Collect(maps.Values(table))...)
	for _, key := range basicKeys {
		table["user_"+key] = []string{key}
	}
	return table
}

func released(info gamclient.UserInfo) (text string, keys []string) {
	encoded, _ := json.Marshal(info)
	var object map[string]json.RawMessage
	_ = json.Unmarshal(encoded, &object)
	keys = slices.Collect(maps.Keys(object))
	for _, attribute := range info.Attributes {
		keys = append(keys, "attributes/"+attribute.ID)
	}
	return string(encoded), slices.Sorted(slices.Values(keys))
}

func keysOf(scopes []string) (keys []string) {
	table := releases()
	for _, scope := range scopes {
		keys = append(keys, table[scope]...)
	}
	return slices.Compact(slices.Sorted(slices.Values(keys)))
}

func TestEachScope(t *testing.T) {
	for scope := range releases() {
		info, err := everything.UserInfo(anaSession, gamclient.Scopes{scope})
		if _, got := released(info); err != nil || !slices.Equal(got, keysOf([]string{scope})) {
			t.Errorf("%s releases %q, %v", scope, got, err)
		}
	}
	info, _ := everything.UserInfo(anaSession, nil)
	got, _ := released(info)
	equal(t, "fullcontrol", got, `{"guid":"`+providerGUID+
		`","username":"ana","email":"ana@example.test","verified_email":true,"first_name":"Ana","last_name":"Muñoz",`+
		`"external_id":"E500","birthday":"1990-02-01","gender":"N","url_image":"","url_profile":"","phone":"","address":"","city":"","state":"","post_code":"11000",`+
		`"language":"","timezone":"","CustomInfo":"","application_data":"data","attributes":[{"Id":"Salary","IsMultiValue":false,"Value":"1","MultiValues":[]},`+
		`{"Id":"email","IsMultiValue":false,"Value":"private","MultiValues":[]}],"roles":["sales"],"initial_properties":[{"Id":"Theme","Token":"","Value":"dark"}]}`)
}

func TestNoScopeSetReleasesAKeyOutsideItself(t *testing.T) {
	testserver.Check(t, flag.Set("rapid.seed", "1"))
	testserver.Check(t, flag.Set("rapid.checks", "1000"))
	scope := rapid.SampledFrom(slices.Sorted(maps.Keys(releases())))
	rapid.Check(t, func(t *rapid.T) {
		app := gamclient.Application{
			Scopes: rapid.SliceOfN(scope, 1, 12).Draw(t, "allowed"), DoNotShareUserIDs: rapid.Bool().Draw(t, "withheld"),
		}
		asked := rapid.SliceOfN(rapid.OneOf(rapid.SampledFrom(app.Scopes), scope), 1, 3).Draw(t, "asked")
		info, err := app.UserInfo(anaSession, asked)
		text, keys := released(info)
		for _, key := range keys {
			if err != nil || !slices.Contains(keysOf(asked), key) || !slices.Contains(keysOf(app.Scopes), key) {
				t.Fatalf("%s was released (%v)", key, err)
			}
		}
		if app.DoNotShareUserIDs && (strings.Contains(text, providerGUID) || strings.Contains(text, "E500")) {
			t.Fatalf("an id was released: %s", text)
		}
	})
}

func TestScopesThatAreRefused(t *testing.T) {
	basic := gamclient.Application{Scopes: gamclient.ParseScopes("gam_user_data+user_Salary")}
	for asked, want := range map[string]gamclient.Code{
		"": 0, "user_mail user_phone+user_Salary": 0, "user_Company": 233,
		"gam_user_additional_data": 233, "fullcontrol": 233, "gam_user_data+gam_user_roles": 234,
		"session_initial_prop": 350, "session_app_data": 351, "openid": 235,
		"user_": 235, "user_a\nb": 235, strings.Repeat("user_mail ", 101): 235,
	} {
		_, err := basic.GrantScopes(gamclient.ParseScopes(asked))
		equal(t, asked, codeOf(err), want)
	}
	strict := gamclient.Application{Scopes: everything.Scopes, RequireScopes: true, GAMRemote: true}
	for asked, want := range map[string]gamclient.Code{
		"": 232, "user_phone+gam_user_roles": 5, "user_guid": 0, "user_mail": 0,
		"user_username": 0, "user_external_id": 0, "gam_user_data": 0, "fullcontrol": 0,
	} {
		_, err := strict.UserInfo(anaSession, gamclient.ParseScopes(asked))
		equal(t, asked, codeOf(err), want)
	}
}

func TestWithheldIDsAreStableAndDifferByApplication(t *testing.T) {
	f := open(t, testserver.SQLite(t), gamclient.Config{AuthenticationTypes: staff("")})
	idFor := func(clientID string) string {
		info, err := gamclient.Application{ClientID: clientID, Scopes: everything.Scopes, DoNotShareUserIDs: true}.UserInfo(
			f.login("staff", "E500", "code=E500"), nil)
		testserver.Check(t, err)
		text, _ := released(info)
		equal(t, text, strings.Contains(text, "E500"), false)
		return *info.ExternalID
	}
	first, again, other := idFor("shop"), idFor("shop"), idFor("crm")
	equal(t, "stable, and apart", first == again && first != other, true)
}

func TestAnUnverifiedEmailComesOnlyWithItsFlag(t *testing.T) {
	session := gamclient.Session{User: gamclient.User{GUID: providerGUID, Name: "anonymous-" + providerGUID, Email: email}}
	for scopes, want := range map[string]string{
		"user_email": "", "user_email+user_verified_email": email, "gam_user_data": email,
	} {
		info, _ := gamclient.Application{Scopes: everything.Scopes, DoNotShareUserIDs: true}.UserInfo(session,
			gamclient.ParseScopes(scopes))
		text, _ := released(info)
		equal(t, text, *info.Email == want && !strings.Contains(text, providerGUID), true)
	}
}

func FuzzScopes(f *testing.F) {
	f.Add("gam_user_data+user_Salary", "user_mail user_Salary")
	f.Add("fullcontrol", "session_app_data+user_x")
	f.Fuzz(func(t *testing.T, allowed, asked string) {
		app := gamclient.Application{Scopes: gamclient.ParseScopes(allowed)}
		info, err := app.UserInfo(anaSession, gamclient.ParseScopes(asked))
		_, keys := released(info)
		for _, key := range keys {
			if err != nil || key != "attributes" && !slices.Contains(keysOf(app.Scopes), key) {
				t.Errorf("%s was released (%v)", key, err)
			}
		}
	})
}
