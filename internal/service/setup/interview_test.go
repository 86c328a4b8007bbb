package setup

import "testing"

func TestAnAnswerThatMayHoldAPasswordIsRecognised(t *testing.T) {
	for dsn, want := range map[string]bool{
		"gam:/x@tcp(h)/d": true, "gam/x@h": true, "a;PWD = x": true, "postgres://gam@h:1/d": false,
	} {
		if got := mayHoldPassword(dsn); got != want {
			t.Errorf("%s: got %v", dsn, got)
		}
	}
}
