package suggest

import (
	"slices"
	"strings"
)

// synonyms are other names for one thing. No group holds two choices of one question.
var synonyms = [][]string{
	{"ad", "activedirectory"},
	{"postgres", "postgresql"},
	{"mysql", "mariadb"},
	{"sqlserver", "mssql", "mssqlserver", "microsoftsqlserver"},
	{"sqlite", "sqlite3"},
	{"en", "english", "inglés", "inglês", "ingles"},
	{"es", "spanish", "español", "espanol", "espanhol", "castellano"},
	{"pt", "portuguese", "português", "portugués", "portugues"},
	{"saml2", "saml"},
	{"oidc", "openidconnect"},
	{"warn", "warning"},
	{"off", "no", "false"},
	{"2.0", "2"},
	{"1.0", "1"},
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "")

func plain(name string) string { return separators.Replace(strings.ToLower(name)) }

// Choose returns the choice that was typed, in any letter case or under another usual name. It never guesses at a typo.
func Choose[Name ~string](typed string, choices []Name) (choice Name, found bool) {
	meant := []string{plain(typed)}
	for _, group := range synonyms {
		if slices.Contains(group, meant[0]) {
			meant = append(meant, group...)
		}
	}
	for _, name := range meant {
		for _, choice := range choices {
			if plain(string(choice)) == name {
				return choice, true
			}
		}
	}
	return "", false
}
