package setup

import (
	"bytes"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/testserver"
)

func TestColumnsAreProposedByTheirNames(t *testing.T) {
	for names, want := range map[string]Table{
		"UsuarioId UsuarioNombre UsuarioApellido UsuarioLogin UsuarioUltimoLogin UsuarioFechaClave UsuarioClave UsuarioKey UsuarioInactivo UsuarioEstado": {
			Code: "UsuarioId", Login: "UsuarioLogin", Password: "UsuarioClave", Salt: "UsuarioKey", Active: "UsuarioEstado",
			FirstName: "UsuarioNombre", LastName: "UsuarioApellido",
		},
		"Id UserName NormalizedUserName NormalizedEmail Email EmailConfirmed PasswordHash SecurityStamp TwoFactorEnabled LockoutEnabled": {
			Code: "Id", Login: "UserName", Password: "PasswordHash", Email: "Email",
		},
		`"Codigo" "Usuario" "Senha" "Desativado" "Ativo"`:            {Code: `"Codigo"`, Login: `"Usuario"`, Password: `"Senha"`, Active: `"Ativo"`},
		"email password_reset_token password_salt password disabled": {Code: "email", Login: "email", Password: "password", Salt: "password_salt", Email: "email"},
	} {
		var columns []sql.Column
		for _, name := range strings.Fields(names) {
			columns = append(columns, sql.Column{Name: name})
		}
		if got := ProposeColumns("", columns); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestTheFormatIsProposedByWhatIsStored(t *testing.T) {
	const bcrypt, md5 = "$2y$10$QJagAbDKBFdQ53d1/lPsAuIZAdQTBypFL7E1jt/pC3F9aIG1dRxhy", "5f4dcc3b5aa765d61d8327deb882cf99"
	const encrypted = "UBC03L6GAoxLpBYQPF781g=="
	for _, c := range []struct {
		stored, salts string
		want          password.Format
	}{
		{bcrypt + " !", "", password.Auto},
		{bcrypt + " " + md5, "", password.MD5},
		{md5 + md5, "pepper", password.SHA256},
		{"hunter2 una-clave-larga!", "", password.Clear},
		{encrypted, testserver.RecordedKey, password.Encrypt64},
		{encrypted + " " + strings.Repeat("Q", 43) + "=", "", password.Encrypt64},
		{strings.Repeat("Q", 27) + "=", encrypted, password.ASPNETMembership},
		{"", "", password.Auto},
	} {
		if got := ProposeFormat(bytes.Fields([]byte(c.stored)), bytes.Fields([]byte(c.salts))); got != c.want {
			t.Errorf("%s: got %s, want %s", c.stored, got, c.want)
		}
	}
}
