package ui

import (
	"html/template"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

// Texts is what the pages say in one language.
type Texts struct {
	Language contract.Language
	// NewCatalog fills in these, and the three after BadRequest.
	Logo            template.URL
	Heading, Notice string

	SignIn, ToContinueTo, Username, Password, AccountType, LocalAccount, ContinueWith    string
	SignOut, StillSignedIn, SigningOut, Continue, SignedOut, MayClose                    string
	NothingEndedYet, NothingFound, SignedOutOfApplication, OthersRemain                  string
	NoAccessTo, AskForAccess, NotAllowed, SignInToSetUp                                  string
	CannotContinue, ErrorCode, FormExpired, NoWayBack                                    string
	Account, ChangePassword, YourAccount, SignedInAs, SecondFactor, EnterCode, CodeLabel string
	SetUp, ScanCode, QRCode, OrTypeKey, OpenInApp, RecoveryCodes, KeepCodes, IsOn, IsOff string

	WrongCode, WrongCredentials, Inactive, Blocked, Clash, StartAgain, BadRequest string
	Expired, Unavailable, Misconfigured                                           string

	CurrentPassword, NewPassword, NewPasswordAgain, IsLocalAccount, BackToSignIn           string
	PasswordChanged, UseNewPassword, WrongCurrentPassword, PasswordsDiffer, FormUnreadable string
	// NotChanged says why a directory has refused a new password.
	NotChanged map[backends.ChangeError]string
}

var translations = map[contract.Language]*Texts{
	contract.English: {
		Language: contract.English,
		SignIn:   "Sign in", ToContinueTo: "to continue to", Username: "User name or email", Password: "Password",
		AccountType: "Account type", LocalAccount: "Local account", ContinueWith: "Continue with",
		SignOut: "Sign out", StillSignedIn: "This browser is still signed in.",
		SigningOut: "Signing you out", Continue: "Continue",
		SignedOut: "You are signed out", MayClose: "You can close this window.",
		NothingEndedYet: "Nothing has been ended yet. Do you want to sign out?",
		NothingFound:    "We did not find that sign-in, so nothing has been ended.",
		NoAccessTo:      "You do not have access to", AskForAccess: "If you need this application, ask your administrator.",
		SignInToSetUp:          "This application needs a second factor. Sign in again to set it up.",
		NotAllowed:             "This account may not sign in here. Use another one, or ask your administrator.",
		SignedOutOfApplication: "You are signed out of this application",
		OthersRemain:           "You may still be signed in to other applications.",
		CannotContinue:         "We cannot continue", ErrorCode: "Error code",
		NoWayBack:   "We cannot take you back to the application. Give its administrator the code below.",
		FormExpired: "This form has expired. Check that cookies are allowed, and try again.",
		Account:     "Your account", ChangePassword: "Change your password",
		YourAccount: "your account", SignedInAs: "Signed in as",
		SecondFactor: "Two-step verification", CodeLabel: "Code", SetUp: "Set up two-step verification",
		EnterCode: "Enter the code from your authenticator app, or one of your recovery codes.",
		ScanCode:  "Scan this picture with an authenticator app. Then enter the code that the app shows.",
		QRCode:    "QR code for an authenticator app",
		OrTypeKey: "Or type this key:", OpenInApp: "Open in an app on this device",
		RecoveryCodes: "Your recovery codes", IsOn: "Two-step verification is on.", IsOff: "Two-step verification is off.",
		KeepCodes:        "Keep them in a safe place. Each lets you in once without your phone. They are not shown again.",
		WrongCode:        "That code is wrong, or has been used. Wait for the next one.",
		WrongCredentials: "The user name or the password is wrong.",
		Inactive:         "Your account is not active. Contact your administrator.",
		Blocked:          "Your account is locked. If it still is in a few minutes, contact your administrator.",
		Clash:            "Your details conflict with another account. Contact your administrator.",
		StartAgain:       "This step was not completed or has expired. Go back to the application and start again.",
		BadRequest:       "The application sent a request that is not valid. Give its administrator the code below.",

		CurrentPassword: "Current password",
		NewPassword:     "New password", NewPasswordAgain: "New password, once more",
		IsLocalAccount: "This is a local account", BackToSignIn: "Back to the sign-in",
		PasswordChanged: "Your password is changed", UseNewPassword: "Sign in with the new one from now on.",
		WrongCurrentPassword: "The user name or the current password is wrong.",
		PasswordsDiffer:      "The two new passwords are not the same.",
		FormUnreadable:       "The form could not be read. Try again.",
		NotChanged: map[backends.ChangeError]string{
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
		SignIn:   "Iniciar sesión", ToContinueTo: "para continuar a",
		Username: "Usuario o correo electrónico", Password: "Contraseña",
		AccountType: "Tipo de cuenta", LocalAccount: "Cuenta local", ContinueWith: "Continuar con",
		SignOut: "Cerrar sesión", StillSignedIn: "Este navegador aún tiene una sesión abierta.",
		SigningOut: "Cerrando su sesión", Continue: "Continuar",
		SignedOut: "Su sesión se ha cerrado", MayClose: "Ya puede cerrar esta ventana.",
		NothingEndedYet: "Aún no se ha cerrado nada. ¿Desea cerrar la sesión?",
		NothingFound:    "No encontramos esa sesión, así que no se ha cerrado nada.",
		NoAccessTo:      "No tiene acceso a", AskForAccess: "Si necesita esta aplicación, consulte a su administrador.",
		SignInToSetUp:          "Esta aplicación requiere un segundo factor. Inicie sesión de nuevo para configurarlo.",
		NotAllowed:             "Esta cuenta no puede iniciar sesión aquí. Use otra, o consulte a su administrador.",
		SignedOutOfApplication: "Su sesión en esta aplicación se ha cerrado",
		OthersRemain:           "Es posible que su sesión siga abierta en otras aplicaciones.",
		CannotContinue:         "No es posible continuar", ErrorCode: "Código de error",
		NoWayBack:   "No es posible volver a la aplicación. Indique el siguiente código a su administrador.",
		FormExpired: "El formulario venció. Compruebe que las cookies estén permitidas e inténtelo de nuevo.",
		Account:     "Su cuenta", ChangePassword: "Cambiar la contraseña",
		YourAccount: "su cuenta", SignedInAs: "Sesión iniciada como",
		SecondFactor: "Verificación en dos pasos", CodeLabel: "Código", SetUp: "Activar la verificación en dos pasos",
		EnterCode: "Escriba el código de su aplicación de autenticación, o uno de sus códigos de recuperación.",
		ScanCode:  "Escanee esta imagen con una aplicación de autenticación. Luego escriba el código que muestra.",
		QRCode:    "Código QR para una aplicación de autenticación",
		OrTypeKey: "O escriba esta clave:", OpenInApp: "Abrir en una aplicación de este dispositivo",
		RecoveryCodes: "Sus códigos de recuperación", IsOn: "La verificación en dos pasos está activada.",
		IsOff: "La verificación en dos pasos no está activada.",
		KeepCodes: "Guárdelos en un lugar seguro. Cada uno le permite entrar una vez sin su teléfono. " +
			"No se volverán a mostrar.",
		WrongCode:        "El código no es correcto o ya se usó. Espere el siguiente.",
		WrongCredentials: "El usuario o la contraseña no son correctos.",
		Inactive:         "Su cuenta no está activa. Comuníquese con su administrador.",
		Blocked:          "Su cuenta está bloqueada. Si sigue así en unos minutos, comuníquese con su administrador.",
		Clash:            "Sus datos coinciden con los de otra cuenta. Comuníquese con su administrador.",
		StartAgain:       "Este paso no se completó o venció. Vuelva a la aplicación y comience de nuevo.",
		BadRequest:       "La aplicación envió una solicitud no válida. Indique el siguiente código a su administrador.",

		CurrentPassword: "Contraseña actual",
		NewPassword:     "Contraseña nueva", NewPasswordAgain: "Repita la contraseña nueva",
		IsLocalAccount: "Es una cuenta local", BackToSignIn: "Volver al inicio de sesión",
		PasswordChanged: "Su contraseña se ha cambiado", UseNewPassword: "A partir de ahora, inicie sesión con la nueva.",
		WrongCurrentPassword: "El usuario o la contraseña actual no son correctos.",
		PasswordsDiffer:      "Las dos contraseñas nuevas no coinciden.",
		FormUnreadable:       "No se pudo leer el formulario. Inténtelo de nuevo.",
		NotChanged: map[backends.ChangeError]string{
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
		SignIn:   "Entrar", ToContinueTo: "para continuar em", Username: "Usuário ou e-mail", Password: "Senha",
		AccountType: "Tipo de conta", LocalAccount: "Conta local", ContinueWith: "Continuar com",
		SignOut: "Sair", StillSignedIn: "Este navegador ainda tem uma sessão aberta.",
		SigningOut: "Encerrando sua sessão", Continue: "Continuar",
		SignedOut: "Sua sessão foi encerrada", MayClose: "Você já pode fechar esta janela.",
		NothingEndedYet: "Nada foi encerrado ainda. Deseja sair?",
		NothingFound:    "Não encontramos essa sessão, portanto nada foi encerrado.",
		NoAccessTo:      "Você não tem acesso a", AskForAccess: "Se precisar deste aplicativo, fale com o administrador.",
		SignInToSetUp:          "Este aplicativo exige um segundo fator. Entre novamente para configurá-lo.",
		NotAllowed:             "Esta conta não pode entrar aqui. Use outra, ou fale com o administrador.",
		SignedOutOfApplication: "Sua sessão neste aplicativo foi encerrada",
		OthersRemain:           "Sua sessão ainda pode estar aberta em outros aplicativos.",
		CannotContinue:         "Não é possível continuar", ErrorCode: "Código do erro",
		NoWayBack:   "Não é possível voltar ao aplicativo. Informe o código abaixo ao administrador.",
		FormExpired: "O formulário expirou. Verifique se os cookies estão permitidos e tente novamente.",
		Account:     "Sua conta", ChangePassword: "Alterar a senha",
		YourAccount: "sua conta", SignedInAs: "Sessão iniciada como",
		SecondFactor: "Verificação em duas etapas", CodeLabel: "Código", SetUp: "Ativar a verificação em duas etapas",
		EnterCode: "Digite o código do seu aplicativo autenticador, ou um dos seus códigos de recuperação.",
		ScanCode:  "Leia esta imagem com um aplicativo autenticador. Depois digite o código que ele mostra.",
		QRCode:    "Código QR para um aplicativo autenticador",
		OrTypeKey: "Ou digite esta chave:", OpenInApp: "Abrir em um aplicativo deste dispositivo",
		RecoveryCodes: "Seus códigos de recuperação", IsOn: "A verificação em duas etapas está ativada.",
		IsOff: "A verificação em duas etapas não está ativada.",
		KeepCodes: "Guarde-os em um lugar seguro. Cada um permite entrar uma vez sem o seu telefone. " +
			"Não serão mostrados de novo.",
		WrongCode:        "O código está incorreto ou já foi usado. Aguarde o próximo.",
		WrongCredentials: "O usuário ou a senha estão incorretos.",
		Inactive:         "Sua conta não está ativa. Entre em contato com o administrador.",
		Blocked: "Sua conta está bloqueada. Se continuar assim em alguns minutos, " +
			"entre em contato com o administrador.",
		Clash:      "Seus dados coincidem com os de outra conta. Entre em contato com o administrador.",
		StartAgain: "Esta etapa não foi concluída ou expirou. Volte ao aplicativo e comece de novo.",
		BadRequest: "O aplicativo enviou uma solicitação inválida. Informe o código abaixo ao administrador.",

		CurrentPassword: "Senha atual",
		NewPassword:     "Nova senha", NewPasswordAgain: "Repita a nova senha",
		IsLocalAccount: "É uma conta local", BackToSignIn: "Voltar para entrar",
		PasswordChanged: "Sua senha foi alterada", UseNewPassword: "De agora em diante, entre com a nova.",
		WrongCurrentPassword: "O usuário ou a senha atual estão incorretos.",
		PasswordsDiffer:      "As duas senhas novas não são iguais.",
		FormUnreadable:       "Não foi possível ler o formulário. Tente novamente.",
		NotChanged: map[backends.ChangeError]string{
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
