package contract_test

import (
	"context"
	"testing"

	"github.com/gambridge/gambridge/contract"
)

func TestAnswerLeavesOutAnEmailThatXMLWouldChange(t *testing.T) {
	source := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
		return contract.Result{Status: contract.StatusOK, User: contract.User{Code: "1", Email: "an\x01a@example.test"}}, nil
	})
	got := contract.Answer(t.Context(), source, contract.Login{Name: "ana"})
	if got.Status != contract.StatusOK || got.User.Email != "" || len(got.Notes) != 1 {
		t.Errorf("got %+v", got)
	}
}
