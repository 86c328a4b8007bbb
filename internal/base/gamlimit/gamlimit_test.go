package gamlimit

import (
	"slices"
	"strings"
	"testing"
)

func TestEmailsAsGAMJudgedThem(t *testing.T) {
	accepted := []string{
		"a+b@x.y", "ñ@x.y", "o'neil@x.y", "x@corp.local",
		"x@y." + strings.Repeat("z", 63), "x@ñ.example", "a.@x.y", "x@10.0.0.1",
		"ana_m-2@my-corp.example", strings.Repeat("ñ", 96) + "@x.y",
	}
	for _, address := range accepted {
		if err := CheckEmail(address); err != nil {
			t.Errorf("%s: %v", address, err)
		}
	}
	refused := []string{
		"", "x@corp", "a--b@x.y", "x@xn--ida.example", "a..b@x.y",
		"a@x..y", ".a@x.y", "a&b@x.y", "a=b@x.y", "a#b@x.y", "a%b@x.y",
		"o’neil@x.y", "a b@x.y", "a@x.y,b@x.y", "a@x.y;b@x.y", "a@x.y\n",
		"𝐚@x.y", "\u212Aim@x.y", strings.Repeat("a", 97) + "@x.y",
	}
	for _, address := range refused {
		if CheckEmail(address) == nil {
			t.Errorf("%q passes", address)
		}
	}
}

func TestRolesAreTrimmedAndSentOnce(t *testing.T) {
	longest := strings.Repeat("r", 100)
	safe, tooLong := Roles([]string{"sales ", "", "Sales", " sales", longest + "x", longest + " ", longest + "x"})
	if !slices.Equal(safe, []string{"sales", "Sales", longest}) || !slices.Equal(tooLong, []string{longest + "x"}) {
		t.Errorf("got %q and %q", safe, tooLong)
	}
}

func TestCutKeepsWholeCharacters(t *testing.T) {
	for text, want := range map[string]string{"ñññ": "ñññ", "ññññ": "ñññ", "ab😀": "ab", "a😀b": "a😀"} {
		if got := Cut(text, 3); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
