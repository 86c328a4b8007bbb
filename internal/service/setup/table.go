package setup

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
)

// Table names the columns of a table of users, as SQL writes them. The last five may be empty.
type Table struct {
	Name, Code, Login, Password              string
	Salt, Email, Active, FirstName, LastName string
	// Columns has the names of all.
	Columns []string
	// Key is what would stand for Salt under Encrypt64.
	Key string
}

var punctuation = strings.NewReplacer("_", "", " ", "", `"`, "", "`", "", "[", "", "]", "")

func bare(name string) string {
	return strings.ToLower(punctuation.Replace(name[strings.LastIndex(name, ".")+1:]))
}

// fitting returns the names that fit the first pattern that any name fits. It leaves out those that fit unwanted.
func fitting(names []string, unwanted string, patterns ...string) (found []string) {
	isUnwanted := regexp.MustCompile(unwanted).MatchString
	for _, pattern := range patterns {
		fits := regexp.MustCompile(pattern).MatchString
		found = slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			return !fits(bare(name)) || unwanted != "" && isUnwanted(bare(name))
		})
		if len(found) > 0 {
			break
		}
	}
	return found
}

// pick returns the first fitting name, or "".
func pick(names []string, unwanted string, patterns ...string) string {
	return cmp.Or(fitting(names, unwanted, patterns...)...)
}

// unclear stands for a column that only the administrator can name.
const unclear = "?"

// pickOnly is like pick, but returns unclear if several names fit. It is for where a wrong guess lets the wrong people
// in.
func pickOnly(names []string, unwanted string, patterns ...string) string {
	found := fitting(names, unwanted, patterns...)
	if len(found) > 1 {
		return unclear
	}
	return cmp.Or(found...)
}

// pickState is unclear if any column but a plain "active" may say who is kept out.
func pickState(names []string, own string) string {
	const (
		active = `(is|es|esta)?(active|activo|ativo|act|enabled|habilitado|approved|` + stateWords + `)`
		hints  = `act$|activ|ativ|enabl|abilit|disabl|approv|lock|bloq|delet|baja|borrad|suspen|ban+ed|elimin|exclu|vigen|` +
			`anulad|remov|archiv|terminat|` + stateWords
		// These are whole names, since such as activation_status and inactivity_lock are not harmless.
		harmless = `(twofactorenabled|lastactivity(date|at)?|ultimaactividad|activation(code|token|key)|` +
			`(codigo|token)(de)?activacion|contact)`
	)
	switch found := fitting(names, `^`+own+`?`+harmless+`$`, hints); {
	case len(found) == 0:
		return ""
	case len(found) == 1 && len(fitting(found, "", `^`+own+`?`+active+`$`)) == 1:
		return found[0]
	}
	return unclear
}

// commonPrefix finds such as Emp, which GeneXus puts before each column of a table.
func commonPrefix(names []string) (prefix string) {
	if len(names) < 2 {
		return ""
	}
	prefix = bare(names[0])
	for _, name := range names {
		for !strings.HasPrefix(bare(name), prefix) || !utf8.ValidString(prefix) {
			prefix = prefix[:len(prefix)-1]
		}
	}
	return prefix
}

const (
	userWords     = `(user|usuario|usuário|usr|usu)`
	roleWords     = `(rol|perfil|group|grupo|papel)`
	passwordWords = `(pass|pwd|clave|contrase|senha|hash|digest)`
	stateWords    = `(estado|status|state)`
	timeWords     = `(date|fecha|last|ultim|time|expir|venc|count$|attempt|intento|change|cambi)`
	notPassword   = timeWords +
		`|salt|question|answer|format|reset|key$|old|prev|anterior|antig|temp|confirm|new|nuev|hint`
)

const notUsers = `(` + roleWords + `|old|delet|baja|hist|archiv|backup|bak|temp|pend)`

var (
	wordBreak   = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	ruledOut    = regexp.MustCompile(`(?i)(^|\PL)` + notUsers)
	maybeOthers = regexp.MustCompile(notUsers)
)

// proposeTable picks the one that is most likely to hold users, by English, Spanish and Portuguese names.
func proposeTable(tables []string) string {
	if len(tables) == 1 {
		return tables[0]
	}
	tables = slices.DeleteFunc(slices.Clone(tables), func(name string) bool {
		return ruledOut.MatchString(wordBreak.ReplaceAllString(name[strings.LastIndex(name, ".")+1:], "$1 $2"))
	})
	table := pickOnly(tables, "", `^`+userWords+`s?$`, userWords+`s?$`,
		`(account|cuenta|conta|login|member|emplead|person)`, userWords)
	// Inside a word, "old" cannot tell holding_users from appoldusers, so the administrator must.
	if table == unclear || maybeOthers.MatchString(bare(table)) {
		return ""
	}
	return table
}

// namesOf lists the columns.
func namesOf(columns []sql.Column) (names []string) {
	for _, column := range columns {
		names = append(names, column.Name)
	}
	return names
}

// proposeColumns goes by their names. Password and Active may be unclear.
func proposeColumns(table string, columns []sql.Column) Table {
	names := namesOf(columns)
	own := `(` + userWords + `s?|account|` + regexp.QuoteMeta(strings.TrimSuffix(bare(table), "s")) +
		`s?|` + regexp.QuoteMeta(commonPrefix(names)) + `)`
	const (
		id       = `(id|cod|code|codigo|guid)`
		password = `(password|contraseña|contrasena|clave|senha|pass|pwd)(hash|digest)?`
	)
	t := Table{
		Name: table, Columns: slices.Clone(names),
		Code: pick(namesOf(slices.DeleteFunc(slices.Clone(columns), hasRepeats)),
			"", `^id$`, `^`+own+id+`$`, `^`+id+own+`?$`, `^u?uid$`),
		Password:  cmp.Or(pickOnly(names, notPassword, `^`+own+`?`+password+`$`), unclear),
		Salt:      pick(names, "", `salt$`, `^`+own+`?sal$`),
		Key:       pick(names, "", `(key|llave|chave)$`, `salt$`),
		Email:     pick(names, `confirm|verif|normalized`, `mail|correo`),
		Active:    pickState(names, own),
		FirstName: pick(names, "", `firstname|givenname`),
		LastName:  pick(names, "", `lastname|surname|apellido|sobrenome`),
	}
	t.Login = pick(names, timeWords+`|first|normalized|`+passwordWords,
		`^(login|username|`+userWords+`)$`, `login|username|nick|alias`,
		`(nombre|nome)`+userWords, userWords+`.*(name|nombre|nome|nom)$`, `mail|correo`, `(name|nombre|nome)$`)
	if t.LastName != "" && t.FirstName == "" {
		t.FirstName = pick(slices.DeleteFunc(names, func(name string) bool { return name == t.Login }),
			`sobrenome`, `(nombres?|nome)$`)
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

// repeatedCodes is a table of the codes that several rows have.
func (t Table) repeatedCodes() string {
	return "(SELECT " + t.Code + " FROM " + t.Name + " GROUP BY " + t.Code + " HAVING count(*) > 1) repeated"
}

// emailIsShared returns that column. The innermost query renames the email, so that the name as it was typed means
// the user's own row, and the table needs no alias.
func (t Table) emailIsShared() string {
	address := "lower(ltrim(rtrim(" + t.Email + ")))"
	return "  CASE WHEN (SELECT count(*) FROM (SELECT " + address + " AS address_in_use FROM " + t.Name + ") everyone\n" +
		"    WHERE address_in_use = " + address + ") > 1 THEN 1 ELSE 0 END AS email_is_shared"
}

// proposeRolesTable picks one that joins users and roles, or returns "".
func proposeRolesTable(tables []string) string {
	const users, roles = userWords + `s?`, roleWords + `e?s?`
	return strings.TrimPrefix(pickOnly(tables, "", `(`+users+roles+`|`+roles+users+`)$`), unclear)
}

// proposeRolesQuery returns "" unless that table has a column for the role, and one for the id that is the users' code.
func (t Table) proposeRolesQuery(table string, columns []sql.Column) string {
	names := namesOf(columns)
	user := pick(names, "", `^`+userWords+`s?(id|cod|code|codigo)$`, `^(id|cod|codigo)`+userWords+`$`)
	role := pick(names, "", `^`+roleWords+`e?(name|nombre|nome)?$`,
		`^`+roleWords+`e?(id|cod|code|codigo)$`, `^(id|cod|codigo)`+roleWords+`e?$`)
	isOtherColumn := slices.ContainsFunc(t.Columns, func(own string) bool {
		return bare(own) == bare(user) && own != t.Code
	})
	if user == "" || role == "" || t.Code == t.Login || isOtherColumn {
		return ""
	}
	return "SELECT " + role + " FROM " + table + " WHERE " + user + " = :code ORDER BY " + role
}

// unusedColumns lists the columns that the query does not read, one of which may say who is kept out.
func (t Table) unusedColumns() []string {
	used := []string{"", t.Code, t.Login, t.Password, t.Salt, t.Email, t.Active, t.FirstName, t.LastName}
	return slices.DeleteFunc(slices.Clone(t.Columns), func(name string) bool { return slices.Contains(used, name) })
}

// valuesOf returns a column's first values, or nil if there is no such column.
func valuesOf(columns []sql.Column, name string) [][]byte {
	for _, column := range columns {
		if name != "" && strings.EqualFold(punctuation.Replace(column.Name), punctuation.Replace(name)) {
			return column.Values
		}
	}
	return nil
}

// proposeFormat returns the format under which most of the table's first passwords can be read.
func (t Table) proposeFormat(columns []sql.Column) password.Format {
	stored, salts, keys := valuesOf(columns, t.Password), valuesOf(columns, t.Salt), valuesOf(columns, t.Key)
	candidates := []password.Format{password.Auto, password.ASPNETIdentity, password.Encrypt64}
	if len(salts) > 0 && isBase64Blocks(salts[0]) {
		candidates = append(candidates, password.ASPNETMembership)
	}
	candidates = append(candidates, password.MD5, password.SHA1, password.SHA224,
		password.SHA256, password.SHA384, password.SHA512, password.Clear)
	best, most := password.Auto, 0
	for _, format := range candidates {
		readable := 0
		for row, value := range stored {
			var salt []byte
			if format == password.Encrypt64 && row < len(keys) {
				salt = keys[row]
			} else if row < len(salts) {
				salt = salts[row]
			}
			if _, err := (password.Scheme{Format: format}).Form(value, salt); err == nil {
				readable++
			}
		}
		if readable > most {
			best, most = format, readable
		}
	}
	// Under one key for all rows, Encrypt64 cannot be read here. Its length grows with the password, as no digest's does.
	encrypted := slices.DeleteFunc(slices.Clone(stored), func(value []byte) bool { return !isBase64Blocks(value) })
	if len(encrypted) > most {
		return password.Encrypt64
	}
	return best
}

func isBase64Blocks(value []byte) bool {
	const blockBytes = 16
	raw, err := base64.StdEncoding.DecodeString(string(bytes.TrimSpace(value)))
	return err == nil && len(raw) > 0 && len(raw)%blockBytes == 0
}

// unclearStates lists the different values of the column Active, unless it is plain which of them mean yes.
func (t Table) unclearStates(columns []sql.Column) (different []string) {
	// In a column called status, 0 is as likely to mean that all is well.
	isOdd, values := regexp.MustCompile(stateWords).MatchString(bare(t.Active)), valuesOf(columns, t.Active)
	for _, value := range values {
		text := strings.TrimSpace(string(value))
		if _, err := backends.ParseBool(text); text != "" && !slices.Contains(different, text) {
			different, isOdd = append(different, text), isOdd || err != nil
		}
	}
	if !isOdd {
		return nil
	}
	slices.Sort(different)
	return different[:min(len(different), 10)]
}
