package wire

import (
	"context"
	"log/slog"
	"strings"

	"github.com/gambridge/gambridge/contract"
)

// Answer is [contract.Answer], with a log line if a successful login had to be changed for GAM.
// The authenticator cannot log that, since it happens after it has answered. logger may be nil.
func Answer(
	ctx context.Context, logger *slog.Logger, source contract.Authenticator, login contract.Login,
) contract.Result {
	var given contract.Result
	var err error
	watched := func(ctx context.Context, login contract.Login) (contract.Result, error) {
		given, err = source.Authenticate(ctx, login)
		return given, err
	}
	sent := contract.Answer(ctx, contract.AuthenticatorFunc(watched), login)
	wasAccepted := err == nil && given.Status == contract.StatusOK
	switch {
	case logger == nil || !wasAccepted:
	case sent.Status != contract.StatusOK:
		logger.ErrorContext(ctx, "login refused", "code", given.User.Code, "cause", sent.Cause)
	case len(sent.Notes) > len(given.Notes):
		added := sent.Notes[len(given.Notes):]
		logger.WarnContext(ctx, "reply changed", "code", sent.User.Code, "notes", strings.Join(added, "; "))
	}
	return sent
}
