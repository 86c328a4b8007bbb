package setup

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends/sql"
)

// Table names the columns of a table of users, as SQL writes them. The last five may be empty.
type Table struct {
	Name, Code, Login, Password              string
	Salt, Email, Active, FirstName, LastName string
	// Key is what would stand for Salt under Encrypt64.
	Key string
}

var punctuation = strings.NewReplacer("_", "", " ", "", `"`, "", "`", "", "[", "", "]", "")

func bare(name string) string {
	return strings.ToLower(punctuation.Replace(name[strings.LastIndex(name, ".")+1:]))
}

// pick returns the first name that fits the first pattern that any fits. It passes over those that fit unwanted.
func pick(names []string, unwanted string, patterns ...string) string {
	if unwanted != "" {
		isUnwanted := regexp.MustCompile(unwanted).MatchString
		names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return isUnwanted(bare(name)) })
	}
	for _, pattern := range patterns {
		fits := regexp.MustCompile(pattern).MatchString
		if at := slices.IndexFunc(names, func(name string) bool { return fits(bare(name)) }); at >= 0 {
			return names[at]
		}
	}
	return ""
}

const (
	userWords     = `(user|usuario|usuário|usr|usu)`
	roleWords     = `(rol|perfil|group|grupo|papel)`
	passwordWords = `(pass|pwd|clave|contrase|senha|hash|digest)`
	stateWords    = `(estado|status|state)`
	timeWords     = `(date|fecha|last|ultim|time|expir|venc|count$|attempt|intento|change|cambi)`
	notPassword   = timeWords + `|salt|question|answer|format|reset|key$|old|prev|anterior|antig|temp|confirm|new|nuev|hint`
)

// ProposeTable picks the one that is most likely to hold users, by English, Spanish and Portuguese names.
func ProposeTable(tables []string) string {
	if len(tables) == 1 {
		return tables[0]
	}
	return pick(tables, roleWords, `^`+userWords+`s?$`, userWords+`s?$`, `(account|cuenta|conta|login|member|emplead|person)`, userWords)
}

// NamesOf lists the columns.
func NamesOf(columns []sql.Column) (names []string) {
	for _, column := range columns {
		names = append(names, column.Name)
	}
	return names
}

// ProposeColumns goes by their names. For the id and the state it takes only a name that can mean nothing else, since
// a wrong one would join two people, or let in those who have left.
func ProposeColumns(table string, columns []sql.Column) Table {
	names := NamesOf(columns)
	// GeneXus puts the table's name before each column's.
	own := `(` + userWords + `s?|account|` + regexp.QuoteMeta(strings.TrimSuffix(bare(table), "s")) + `s?)`
	const id = `(id|cod|code|codigo|guid)`
	t := Table{
		Name:      table,
		Code:      pick(NamesOf(slices.DeleteFunc(slices.Clone(columns), hasRepeats)), "", `^id$`, `^`+own+id+`$`, `^`+id+own+`?$`),
		Password:  pick(names, notPassword, `^`+own+`?(password|contraseña|contrasena|clave|senha|pass|pwd)(hash)?$`, `password|contrase|senha`, passwordWords),
		Salt:      pick(names, "", `salt$`, `^`+own+`?sal$`),
		Key:       pick(names, "", `(key|llave|chave)$`, `salt$`),
		Email:     pick(names, `confirm|verif|normalized`, `mail|correo`),
		Active:    pick(names, "", `^`+own+`?(is|es|esta)?(active|activo|ativo|act|enabled|habilitado|approved)$`, `^`+own+`?`+stateWords+`$`),
		FirstName: pick(names, "", `firstname|givenname`),
		LastName:  pick(names, "", `lastname|surname|apellido|sobrenome`),
	}
	t.Login = pick(names, timeWords+`|first|normalized|`+passwordWords, `^(login|username|`+userWords+`)$`, `login|username|nick|alias`,
		`(nombre|nome)`+userWords, userWords+`.*(name|nombre|nome|nom)$`, `mail|correo`, `(name|nombre|nome)$`)
	if t.LastName != "" && t.FirstName == "" {
		t.FirstName = pick(slices.DeleteFunc(names, func(name string) bool { return name == t.Login }), `sobrenome`, `(nombres?|nome)$`)
	}
	t.Code = cmp.Or(t.Code, t.Login)
	return t
}

// hasRepeats also counts an empty value.
func hasRepeats(column sql.Column) bool {
	seen := map[string]bool{"": true}
	for _, value := range column.Values {
		if seen[string(value)] {
			return true
		}
		seen[string(value)] = true
	}
	return false
}

// Query finds a user in the table. It is SQL that every engine reads.
func (t Table) Query() string {
	columns := t.Code + " AS code, " + t.Login + " AS name, " + t.Password + " AS password_hash"
	for _, optional := range [][2]string{
		{t.Salt, "salt"}, {t.Email, "email"}, {t.Active, "active"}, {t.FirstName, "first_name"}, {t.LastName, "last_name"},
	} {
		if optional[0] != "" {
			columns += ", " + optional[0] + " AS " + optional[1]
		}
	}
	if t.Email != "" {
		columns += ",\n" + t.emailIsShared()
	}
	return "SELECT " + columns + "\nFROM " + t.Name + "\nWHERE lower(rtrim(" + t.Login + ")) = lower(:login)"
}

// emailIsShared returns that column. The innermost query renames the email, so that the name as it was typed means
// the user's own row, and the table needs no alias.
func (t Table) emailIsShared() string {
	address := "lower(ltrim(rtrim(" + t.Email + ")))"
	return "  CASE WHEN (SELECT count(*) FROM (SELECT " + address + " AS address_in_use FROM " + t.Name + ") everyone\n" +
		"    WHERE address_in_use = " + address + ") > 1 THEN 1 ELSE 0 END AS email_is_shared"
}

// ProposeRolesTable picks one that joins users and roles, or returns "".
func ProposeRolesTable(tables []string) string {
	return pick(tables, "", userWords+`.*`+roleWords, roleWords+`.*`+userWords)
}

// ProposeRolesQuery returns "" unless the table has a column for the user and one for the role.
func ProposeRolesQuery(table string, columns []sql.Column) string {
	names := NamesOf(columns)
	user := pick(names, "", `^`+userWords+`s?(id|cod|code|codigo)$`, `^(id|cod|codigo)`+userWords+`$`)
	role := pick(names, "", `^`+roleWords+`e?(name|nombre|nome)?$`, `^`+roleWords+`e?(id|cod|code|codigo)$`, `^(id|cod|codigo)`+roleWords+`e?$`)
	if user == "" || role == "" {
		return ""
	}
	return "SELECT " + role + " FROM " + table + " WHERE " + user + " = :code ORDER BY " + role
}
