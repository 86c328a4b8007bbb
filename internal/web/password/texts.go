package password

import (
	"html/template"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

type texts struct {
	Logo                                               template.URL
	Language                                           contract.Language
	Change, Username, Current, New, Again, Local, Back string

	changed, useIt, wrong, differ, inactive, reload string
	reasons                                         map[backends.ChangeError]string
}

var translations = map[contract.Language]*texts{
	contract.English: {
		Language: contract.English,
		Change:   "Change your password", Username: "User name or email", Current: "Current password",
		New: "New password", Again: "New password, once more", Local: "This is a local account", Back: "Back to the sign-in",
		changed: "Your password is changed", useIt: "Sign in with the new one from now on.",
		wrong:    "The user name or the current password is wrong.",
		differ:   "The two new passwords are not the same.",
		inactive: "Your account is not active. Contact your administrator.",
		reload:   "The form could not be read. Try again.",
		reasons: map[backends.ChangeError]string{
			backends.ErrTooShort:   "The new password is too short.",
			backends.ErrUsedBefore: "You have used that password before. Choose another.",
			backends.ErrTooRecent:  "Your password was changed too recently. Try again later.",
			backends.ErrAgainstRules: "The new password does not meet the rules. " +
				"Choose a longer one that you have not used before, with capitals, small letters and digits, " +
				"and without your name.",
			backends.ErrMayNotChange: "Your password cannot be changed here. Contact your administrator.",
			backends.ErrChangeUnknown: "We do not know whether your password was changed. " +
				"Try to sign in with the new one first, and then with the old one.",
		},
	},
	contract.Spanish: {
		Language: contract.Spanish,
		Change:   "Cambiar la contraseña", Username: "Usuario o correo electrónico", Current: "Contraseña actual",
		New: "Contraseña nueva", Again: "Repita la contraseña nueva",
		Local: "Es una cuenta local", Back: "Volver al inicio de sesión",
		changed: "Su contraseña se ha cambiado", useIt: "A partir de ahora, inicie sesión con la nueva.",
		wrong:    "El usuario o la contraseña actual no son correctos.",
		differ:   "Las dos contraseñas nuevas no coinciden.",
		inactive: "Su cuenta no está activa. Comuníquese con su administrador.",
		reload:   "No se pudo leer el formulario. Inténtelo de nuevo.",
		reasons: map[backends.ChangeError]string{
			backends.ErrTooShort:   "La contraseña nueva es demasiado corta.",
			backends.ErrUsedBefore: "Ya usó esa contraseña antes. Elija otra.",
			backends.ErrTooRecent:  "Su contraseña se cambió hace muy poco. Inténtelo más tarde.",
			backends.ErrAgainstRules: "La contraseña nueva no cumple las reglas. " +
				"Elija una más larga que no haya usado antes, con mayúsculas, minúsculas y números, y sin su nombre.",
			backends.ErrMayNotChange: "Su contraseña no se puede cambiar aquí. Comuníquese con su administrador.",
			backends.ErrChangeUnknown: "No sabemos si su contraseña se cambió. " +
				"Intente iniciar sesión primero con la nueva y luego con la anterior.",
		},
	},
	contract.Portuguese: {
		Language: contract.Portuguese,
		Change:   "Alterar a senha", Username: "Usuário ou e-mail", Current: "Senha atual",
		New: "Nova senha", Again: "Repita a nova senha", Local: "É uma conta local", Back: "Voltar para entrar",
		changed: "Sua senha foi alterada", useIt: "De agora em diante, entre com a nova.",
		wrong:    "O usuário ou a senha atual estão incorretos.",
		differ:   "As duas senhas novas não são iguais.",
		inactive: "Sua conta não está ativa. Entre em contato com o administrador.",
		reload:   "Não foi possível ler o formulário. Tente novamente.",
		reasons: map[backends.ChangeError]string{
			backends.ErrTooShort:   "A nova senha é curta demais.",
			backends.ErrUsedBefore: "Você já usou essa senha antes. Escolha outra.",
			backends.ErrTooRecent:  "Sua senha foi alterada há muito pouco tempo. Tente mais tarde.",
			backends.ErrAgainstRules: "A nova senha não atende às regras. " +
				"Escolha uma mais longa que você não tenha usado antes, com maiúsculas, minúsculas e números, e sem o seu nome.",
			backends.ErrMayNotChange: "Sua senha não pode ser alterada aqui. Entre em contato com o administrador.",
			backends.ErrChangeUnknown: "Não sabemos se sua senha foi alterada. " +
				"Tente entrar primeiro com a nova e depois com a antiga.",
		},
	},
}
