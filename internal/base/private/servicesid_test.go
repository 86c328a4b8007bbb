package private

import "testing"

func TestAServicesSIDIsTheOneThatWindowsGives(t *testing.T) {
	const trustedInstaller = "S-1-5-80-956008885-3418522649-1831038044-1853292631-2271478464"
	if got := serviceSID("TrustedInstaller"); got != trustedInstaller {
		t.Errorf("got %s", got)
	}
}
