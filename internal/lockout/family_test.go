package lockout

import (
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
)

func TestANamesakeInTheFamilyClearsNobodysFailures(t *testing.T) {
	var counter Counter
	counter.SetLimits(Limits{Families: map[string]string{"a": "a", "b": "a"}})
	try := func(source string, verdict contract.Status) contract.Status {
		attempt := &Attempt{Counter: &counter, Login: contract.Login{Name: "ana"}}
		attempt.Obey(Rule{Failures: 2, Window: time.Hour})
		Asking(attempt.Into(t.Context()), source)
		result, err := attempt.ByName(t.Context(), "ana", func() (contract.Result, error) {
			return contract.Result{Status: verdict}, nil
		})
		if err != nil {
			t.Fatal(err)
		}
		return result.Status
	}
	try("a", contract.StatusWrongPassword)
	try("b", contract.StatusOK)
	try("a", contract.StatusWrongPassword)
	if got := try("a", contract.StatusOK); got != contract.StatusThrottled {
		t.Errorf("after two failures: %v", got)
	}
}
