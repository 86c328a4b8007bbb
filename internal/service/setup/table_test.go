package setup

import (
	"bytes"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestColumnsAreProposedByTheirNames(t *testing.T) {
	for names, want := range map[string]Table{
		"UsuarioId UsuarioNombre UsuarioApellido UsuarioLogin UsuarioUltimoLogin UsuarioFechaClave UsuarioClave " +
			"UsuarioKey UsuarioEstado": {
			Code: "UsuarioId", Login: "UsuarioLogin", Password: "UsuarioClave", Key: "UsuarioKey", Active: "UsuarioEstado",
			FirstName: "UsuarioNombre", LastName: "UsuarioApellido",
		},
		"Id UserName NormalizedUserName NormalizedEmail Email EmailConfirmed PasswordHash SecurityStamp TwoFactorEnabled " +
			"LockoutEnabled": {
			Code: "Id", Login: "UserName", Password: "PasswordHash", Email: "Email", Active: unclear,
		},
		"login clave empresa_id deactivated lock_status api_key": {
			Code: "login", Login: "login", Password: "clave", Key: "api_key", Active: unclear,
		},
		"EmpId EmpLogin EmpClave EmpActivo": {
			Code: "EmpId", Login: "EmpLogin", Password: "EmpClave", Active: "EmpActivo",
		},
		"uid login password password_hash is_approved is_active": {
			Code: "uid", Login: "login", Password: unclear, Active: unclear,
		},
		"TipoUsuarioId UsuarioId login pass activation_code active": {
			Code: "UsuarioId", Login: "login", Password: "pass", Active: "active",
		},
		"username company_id old_password account_password account_enabled": {
			Code: "username", Login: "username", Password: "account_password", Active: "account_enabled",
		},
		`"Codigo" "Usuario" "Senha" "Desativado" "Ativo"`: {
			Code: `"Codigo"`, Login: `"Usuario"`, Password: `"Senha"`, Active: unclear,
		},
		"id login pass active deleted_at": {Code: "id", Login: "login", Password: "pass", Active: unclear},
		"id login pass fecha_baja":        {Code: "id", Login: "login", Password: "pass", Active: unclear},
		"id login pass banned":            {Code: "id", Login: "login", Password: "pass", Active: unclear},
		"email password_reset_token password_salt password disabled": {
			Code: "email", Login: "email", Password: "password", Salt: "password_salt",
			Key: "password_salt", Email: "email", Active: unclear,
		},
	} {
		var columns []sql.Column
		for _, name := range strings.Fields(names) {
			columns = append(columns, sql.Column{Name: name})
		}
		want.Columns = strings.Fields(names)
		if diff := cmp.Diff(want, proposeColumns("", columns)); diff != "" {
			t.Error(names, diff)
		}
	}
}

func TestOnlyAWholeNameMakesAColumnHarmless(t *testing.T) {
	for names, want := range map[string]string{
		"activation_status estado_activacion activation activacion deactivation_date fecha_desactivacion " +
			"inactivity_lock bloqueado_inactividad twofactor_lock": unclear,
		"activation_code codigo_activacion LastActivityDate UsuarioUltimaActividad TwoFactorEnabled contact": "",
	} {
		for _, name := range strings.Fields(names) {
			columns := []sql.Column{{Name: "id"}, {Name: "login"}, {Name: "pass"}, {Name: name}}
			if got := proposeColumns("users", columns).Active; got != want {
				t.Errorf("%s: got %q, want %q", name, got, want)
			}
		}
	}
}

func TestOnlyAWordOfItsNameRulesATableOut(t *testing.T) {
	for tables, want := range map[string]string{
		"holding_users accounts":        "",
		"SistEmpUsuario Cuenta":         "",
		"control_users accounts":        "",
		"appoldusers accounts":          "",
		"policy_holder_users web_users": "",
		`"AppOldUsers" "AppUsers"`:      `"AppUsers"`,
		"dbo.TEMP_USERS dbo.WEB_USERS":  "dbo.WEB_USERS",
	} {
		if got := proposeTable(strings.Fields(tables)); got != want {
			t.Errorf("%s: got %q, want %q", tables, got, want)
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
		columns := []sql.Column{
			{Name: "p", Values: bytes.Fields([]byte(c.stored))}, {Name: "s", Values: bytes.Fields([]byte(c.salts))},
		}
		if got := (Table{Password: "p", Salt: "s", Key: "s"}).proposeFormat(columns); got != c.want {
			t.Errorf("%s: got %s, want %s", c.stored, got, c.want)
		}
	}
}

func TestWhatIsUnclearIsNotProposed(t *testing.T) {
	columns := []sql.Column{
		{Name: "id", Values: bytes.Fields([]byte("1 1"))}, {Name: "login", Values: bytes.Fields([]byte("ana bob"))},
		{Name: "status", Values: bytes.Fields([]byte("0 1"))},
	}
	table := proposeColumns("users", columns)
	if states := strings.Join(table.unclearStates(columns), " "); table.Code != "login" || states != "0 1" {
		t.Errorf("the code is %s, and the states to ask about are %q", table.Code, states)
	}
}

func TestRolesAreProposedForTheirOwnUser(t *testing.T) {
	columns := []sql.Column{{Name: "created_by_user_id"}, {Name: "user_id"}, {Name: "requested_role"}, {Name: "role_name"}}
	const want = "SELECT role_name FROM user_roles WHERE user_id = :code ORDER BY role_name"
	if got := (Table{Code: "id", Login: "login"}).proposeRolesQuery("user_roles", columns); got != want {
		t.Error(got)
	}
	withOwnUserID := Table{Code: "id", Columns: []string{"id", "user_id"}}
	if got := withOwnUserID.proposeRolesQuery("user_roles", columns); got != "" {
		t.Error(got)
	}
	tables := []string{"deleted_users", "sys_users", "user_role_requests", "user_roles"}
	if got := proposeTable(tables) + " " + proposeRolesTable(tables); got != "sys_users user_roles" {
		t.Error(got)
	}
	if got := proposeTable([]string{"shop_users", "web_users"}); got != "" {
		t.Error(got)
	}
	// The login 1 must not get the roles of the id 1.
	if got := (Table{Code: "login", Login: "login"}).proposeRolesQuery("user_roles", columns); got != "" {
		t.Error(got)
	}
}
