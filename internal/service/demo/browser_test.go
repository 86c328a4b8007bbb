package demo_test

import (
	"context"
	"errors"
	"flag"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/gambridge/gambridge/internal/service/demo"
	"github.com/gambridge/gambridge/internal/testing/chromium"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

var screenshots = flag.String("screenshots", "", "save the pages as pictures in this `folder`")

func startDemo(t *testing.T) (base string) {
	if testing.Short() {
		t.Skip("it needs a browser")
	}
	ctx, stop := context.WithCancel(t.Context())
	out, ended := &testserver.Log{}, make(chan error)
	go func() { ended <- demo.Run(ctx, "127.0.0.1:0", out, io.Discard) }()
	t.Cleanup(func() {
		stop()
		testserver.Check(t, <-ended)
	})
	testserver.Eventually(t, func() error {
		if base = regexp.MustCompile(`http://[\d.:]+`).FindString(out.String()); base == "" {
			return errors.New("the demo has printed no address")
		}
		return nil
	})
	return base
}

// phone is Chromium with a narrow screen and JavaScript turned off.
type phone struct {
	t   *testing.T
	ctx context.Context
}

func newPhone(t *testing.T, language string) phone {
	ctx := chromium.Start(t, chromedp.Flag("accept-lang", language),
		chromedp.Flag("blink-settings", "scriptEnabled=false"))
	testserver.Check(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 620, chromedp.EmulateMobile)))
	return phone{t, ctx}
}

// step does something that loads a page, and checks that page.
func (p phone) step(action chromedp.Action[chromedp.Void], want, picture string) {
	p.t.Helper()
	_, err := chromedp.RunResponse(p.ctx, action)
	testserver.Check(p.t, err)
	page, err := chromedp.Run(p.ctx, chromedp.Evaluate[struct {
		Text             string
		Width, Resources int
		Styled           bool
	}](`({Text: document.body.innerText, Width: document.documentElement.scrollWidth, Styled: document.styleSheets.length == 1,
		Resources: performance.getEntriesByType("resource").length})`))
	testserver.Check(p.t, err)
	if !strings.Contains(page.Text, want) || page.Width > 360 || page.Resources > 0 || !page.Styled {
		p.t.Fatalf("want %q on a page that fits and loads nothing else, got %+v", want, page)
	}
	// Browsers apply autofocus as they draw, so this also makes the page ready for keys.
	image, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
	if testserver.Check(p.t, err); *screenshots != "" && picture != "" {
		testserver.WriteFile(p.t, *screenshots, picture+".png", string(image))
	}
}

func TestSingleSignOnAndOutByKeyboard(t *testing.T) {
	base, p := startDemo(t), newPhone(t, "en")
	p.step(chromedp.Navigate(base), "Not signed in", "")
	p.step(chromedp.KeyEvent(kb.Tab+kb.Enter), "to continue to Shop", "login")
	p.step(chromedp.KeyEvent("ana"+kb.Tab+"guess"+kb.Enter), "The user name or the password is wrong", "wrong")
	p.step(chromedp.KeyEvent("ana-demo"+kb.Enter), "Signed in as ana", "shop")
	p.step(chromedp.KeyEvent(kb.Tab+kb.Enter), "CRM\n\nSigned in as ana", "")
	p.step(chromedp.KeyEvent(kb.Tab+kb.Tab+kb.Enter), "CRM\n\nNot signed in", "")
	p.step(chromedp.Navigate(base+"/shop/"), "Not signed in", "")
	p.step(chromedp.Navigate(base+"/shop/signin"), "to continue to Shop", "")
}

// usedSignOutURL has a token that another browser has signed out with, and no address to end at.
func usedSignOutURL(t *testing.T, base string) string {
	other := harness.NewBrowser(t)
	other.Open(other.Submit(other.Open(other.Open(base+"/shop/signin").Location),
		"username", "ana", "password", "ana-demo").Location)
	address := base + "/oauth/gam/signout?client_id=shop&token=" + other.SendForm(base+"/shop/signout",
		nil).Query().Get("token")
	other.Open(address)
	return address
}

func TestPagesInEachLanguage(t *testing.T) {
	base := startDemo(t)
	for language, want := range map[string][4]string{
		"es-UY": {"Contraseña", "Código de error 236", "aún tiene una sesión", "Su sesión se ha cerrado"},
		"pt-BR": {"Senha", "Código do erro 236", "ainda tem uma sessão", "Sua sessão foi encerrada"},
	} {
		p := newPhone(t, language)
		p.step(chromedp.Navigate(base+"/crm/signin"), want[0], "login-"+language)
		p.step(chromedp.KeyEvent("ana"+kb.Tab+"ana-demo"+kb.Enter), "Signed in as ana", "")
		p.step(chromedp.Navigate(base+"/oauth/gam/signin?client_id=other"), want[1], "error-"+language)
		p.step(chromedp.Navigate(usedSignOutURL(t, base)), want[2], "confirm-"+language)
		p.step(chromedp.KeyEvent(kb.Tab+kb.Enter), want[3], "signed-out-"+language)
	}
}

func TestTheSecondFactorByKeyboard(t *testing.T) {
	for language, want := range map[string][4]string{
		"en": {"verification is off", "Scan this picture", "Your recovery codes", "Enter the code"},
		"es": {"no está activada", "Escanee esta imagen", "Sus códigos de recuperación", "Escriba el código"},
		"pt": {"não está ativada", "Leia esta imagem", "Seus códigos de recuperação", "Digite o código"},
	} {
		base, p := startDemo(t), newPhone(t, language)
		logIn := chromedp.KeyEvent("ana" + kb.Tab + "ana-demo" + kb.Enter)
		p.step(chromedp.Navigate(base+"/oauth/gam/account"), "", "")
		p.step(logIn, want[0], "account-"+language)
		p.step(chromedp.KeyEvent(kb.Tab+kb.Enter), want[1], "enrol-"+language)
		screen, err := chromedp.Run(p.ctx, chromedp.CaptureScreenshot())
		testserver.Check(t, err)
		address := testserver.Run(t, "", testserver.Need(t, "zbarimg"), "-q",
			"--nodbus", testserver.WriteFile(t, t.TempDir(), "screen.png", string(screen)))
		codes := strings.Fields(testserver.Run(t, "", testserver.Need(t, "oathtool"), "--totp",
			"-b", "-w", "1", regexp.MustCompile(`secret=(\w+)`).FindStringSubmatch(address)[1]))
		p.step(chromedp.KeyEvent(kb.Tab+kb.Tab+codes[0]+kb.Enter), want[2], "recovery-"+language)

		other := newPhone(t, language)
		other.step(chromedp.Navigate(base+"/shop/signin"), "", "")
		other.step(logIn, want[3], "code-"+language)
		other.step(chromedp.KeyEvent(codes[1]+kb.Enter), "Signed in as ana", "")
	}
}
