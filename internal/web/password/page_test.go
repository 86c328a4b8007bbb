package password

import (
	"context"
	"flag"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/chromium"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/internal/web/ui"
)

var screenshots = flag.String("screenshots", "", "save the pages as pictures in this `folder`")

func TestThePageOnAPhoneByKeyboard(t *testing.T) {
	server := httptest.NewServer(
		&Page{Path: "/", Texts: ui.NewCatalog("", "", nil), OffersLocal: true, Change: func(
			_ context.Context, request Request,
		) (contract.Result, error) {
			if request.New == "short" {
				return contract.Result{}, backends.ErrTooShort
			}
			return contract.Result{Status: contract.StatusOK}, nil
		}})
	defer server.Close()
	for language, want := range map[string][3]string{
		"en": {"not the same", "too short", "is changed"}, "es": {"no coinciden", "demasiado corta", "se ha cambiado"},
		"pt": {"não são iguais", "curta demais", "foi alterada"},
	} {
		tab := chromium.Start(t, chromedp.Flag("accept-lang", language),
			chromedp.Flag("blink-settings", "scriptEnabled=false"))
		testserver.Check(t, chromedp.Do(tab, chromedp.EmulateViewport(360, 720, chromedp.EmulateMobile)))
		typed := func(fields ...string) chromedp.Action[chromedp.Void] {
			return chromedp.KeyEvent(strings.Join(fields, kb.Tab) + kb.Enter)
		}
		steps := []chromedp.Action[chromedp.Void]{
			chromedp.Navigate(server.URL), typed("ana", "old", "one", "two"),
			typed("old", "short", "short"), typed("old", "longer", "longer"),
		}
		for i, step := range steps {
			_, err := chromedp.RunResponse(tab, step)
			testserver.Check(t, err)
			text, err := chromedp.Run(tab,
				chromedp.Evaluate[string](`document.documentElement.scrollWidth > 360 ? "too wide" : document.body.innerText`))
			if testserver.Check(t, err); i > 0 && !strings.Contains(text, want[i-1]) {
				t.Fatalf("want %q in %q", want[i-1], text)
			}
			// Browsers apply autofocus as they draw, so this also makes the page ready for keys.
			image, err := chromedp.Run(tab, chromedp.CaptureScreenshot())
			if testserver.Check(t, err); *screenshots != "" && i == 2 {
				testserver.WriteFile(t, *screenshots, "password-"+language+".png", string(image))
			}
		}
	}
}
