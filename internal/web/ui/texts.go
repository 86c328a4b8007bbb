package idp

import (
	"html/template"
	"net/http"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// texts is what the pages say in one language.
type texts struct {
	Language contract.Language
	// These and the last three are filled in by ownTexts.
	Logo            template.URL
	Heading, Notice string

	SignIn, ToContinueTo, Username, Password, AccountType, LocalAccount, ContinueWith    string
	SignOut, StillSignedIn, SigningOut, Continue, SignedOut, MayClose                    string
	CannotContinue, ErrorCode, FormExpired, NoWayBack                                    string
	Account, ChangePassword, YourAccount, SignedInAs, SecondFactor, EnterCode, CodeLabel string
	SetUp, ScanCode, QRCode, OrTypeKey, OpenInApp, RecoveryCodes, KeepCodes, IsOn, IsOff string

	wrongCode, wrongCredentials, inactive, blocked, clash, startAgain, badRequest string
	expired, unavailable, misconfigured                                           string
}

var translations = map[contract.Language]*texts{
	contract.English: {
		Language: contract.English,
		SignIn:   "Sign in", ToContinueTo: "to continue to", Username: "User name or email", Password: "Password",
		AccountType: "Account type", LocalAccount: "Local account", ContinueWith: "Continue with",
		SignOut: "Sign out", StillSignedIn: "This browser is still signed in.",
		SigningOut: "Signing you out", Continue: "Continue",
		SignedOut: "You are signed out", MayClose: "You can close this window.",
		CannotContinue: "We cannot continue", ErrorCode: "Error code",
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
		wrongCode:        "That code is wrong, or has been used. Wait for the next one.",
		wrongCredentials: "The user name or the password is wrong.",
		inactive:         "Your account is not active. Contact your administrator.",
		blocked:          "Your account is locked. If it still is in a few minutes, contact your administrator.",
		clash:            "Your details conflict with another account. Contact your administrator.",
		startAgain:       "This step was not completed or has expired. Go back to the application and start again.",
		badRequest:       "The application sent a request that is not valid. Give its administrator the code below.",
	},
	contract.Spanish: {
		Language: contract.Spanish,
		SignIn:   "Iniciar sesión", ToContinueTo: "para continuar a",
		Username: "Usuario o correo electrónico", Password: "Contraseña",
		AccountType: "Tipo de cuenta", LocalAccount: "Cuenta local", ContinueWith: "Continuar con",
		SignOut: "Cerrar sesión", StillSignedIn: "Este navegador aún tiene una sesión abierta.",
		SigningOut: "Cerrando su sesión", Continue: "Continuar",
		SignedOut: "Su sesión se ha cerrado", MayClose: "Ya puede cerrar esta ventana.",
		CannotContinue: "No es posible continuar", ErrorCode: "Código de error",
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
		wrongCode:        "El código no es correcto o ya se usó. Espere el siguiente.",
		wrongCredentials: "El usuario o la contraseña no son correctos.",
		inactive:         "Su cuenta no está activa. Comuníquese con su administrador.",
		blocked:          "Su cuenta está bloqueada. Si sigue así en unos minutos, comuníquese con su administrador.",
		clash:            "Sus datos coinciden con los de otra cuenta. Comuníquese con su administrador.",
		startAgain:       "Este paso no se completó o venció. Vuelva a la aplicación y comience de nuevo.",
		badRequest:       "La aplicación envió una solicitud no válida. Indique el siguiente código a su administrador.",
	},
	contract.Portuguese: {
		Language: contract.Portuguese,
		SignIn:   "Entrar", ToContinueTo: "para continuar em", Username: "Usuário ou e-mail", Password: "Senha",
		AccountType: "Tipo de conta", LocalAccount: "Conta local", ContinueWith: "Continuar com",
		SignOut: "Sair", StillSignedIn: "Este navegador ainda tem uma sessão aberta.",
		SigningOut: "Encerrando sua sessão", Continue: "Continuar",
		SignedOut: "Sua sessão foi encerrada", MayClose: "Você já pode fechar esta janela.",
		CannotContinue: "Não é possível continuar", ErrorCode: "Código do erro",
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
		wrongCode:        "O código está incorreto ou já foi usado. Aguarde o próximo.",
		wrongCredentials: "O usuário ou a senha estão incorretos.",
		inactive:         "Sua conta não está ativa. Entre em contato com o administrador.",
		blocked: "Sua conta está bloqueada. Se continuar assim em alguns minutos, " +
			"entre em contato com o administrador.",
		clash:      "Seus dados coincidem com os de outra conta. Entre em contato com o administrador.",
		startAgain: "Esta etapa não foi concluída ou expirou. Volte ao aplicativo e comece de novo.",
		badRequest: "O aplicativo enviou uma solicitação inválida. Informe o código abaixo ao administrador.",
	},
}

func (p *Provider) texts(r *http.Request) *texts {
	return p.translations[ui.Language(r, p.config.Language)]
}

func (t *texts) explain(code gamclient.Code) string {
	switch code {
	case gamclient.ErrWrongCredentials:
		return t.wrongCredentials
	case gamclient.ErrUserInactive:
		return t.inactive
	case gamclient.ErrWrongCode:
		return t.wrongCode
	case gamclient.ErrUserBlocked, gamclient.ErrCodesLocked:
		return t.blocked
	case gamclient.ErrNameExists, gamclient.ErrEmailExists:
		return t.clash
	case gamclient.ErrStateNotFound, gamclient.ErrStateExpired, gamclient.ErrCodeNotFound, gamclient.ErrNoFirstFactor:
		return t.startAgain
	case gamclient.ErrPasswordExpired, gamclient.ErrPasswordMustChange:
		return t.expired
	case gamclient.ErrServiceNotResponding, gamclient.ErrStorage:
		return t.unavailable
	case gamclient.ErrServiceFailed, gamclient.ErrIdentificationNotValid, gamclient.ErrAuthenticationTypeNotFound:
		return t.misconfigured
	}
	return t.badRequest
}
