package ldap

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// afterBind gives the result of a login whose password was accepted. It searches on the user's own connection.
type afterBind func(searcher) (contract.Result, error)

// bindUser has the directory check the password, once. Another replica is asked only if a server answers that it
// could not check the password at all. then may be nil.
func (b *Backend) bindUser(
	ctx context.Context, name, password string, provedSince time.Time, then afterBind,
) (result contract.Result, err error) {
	for range b.replicas.servers {
		result, err = b.bindOnOneServer(ctx, name, password, provedSince, then)
		if !isControllerTrouble(err) || len(b.replicas.upServers()) == 0 {
			break
		}
	}
	return result, err
}

func (b *Backend) bindOnOneServer(
	ctx context.Context, name, password string, provedSince time.Time, then afterBind,
) (result contract.Result, err error) {
	s, lease, err := b.replicas.userConnection(ctx, provedSince)
	if err != nil {
		return contract.Result{}, err
	}
	defer func() { b.replicas.releaseUser(lease, err) }()
	verdict, _, err := b.sendPassword(ctx, s, lease.Value(), name, password)
	if err != nil || verdict.Status != contract.StatusOK || then == nil {
		return verdict, err
	}
	return then(lease.Value().searchAll)
}

// sendPassword also says whether the connection is now the user's, as it is with a password that must be changed.
// A server that gives no verdict on the password is passed over by the next logins.
func (b *Backend) sendPassword(
	ctx context.Context, s *server, c *conn, name, password string,
) (verdict contract.Result, isBound bool, err error) {
	controls, err := c.bind(ctx, b.config.Timeout, name, password)
	if err != nil && isServerFailure(err) {
		s.markDown(retryOddServerAfter)
		if !expired(ctx) {
			s.dropConnections()
		}
		return contract.Result{}, false, fmt.Errorf("%s: the user's bind got no verdict: %w",
			s.url, secrets.Error(err, password))
	}
	verdict = bindVerdict(controls, err, b.config.Preset)
	isMissingHere := verdict.Status == contract.StatusUnknownUser && b.config.searchesFirst()
	if verdict.Status == contract.StatusMisconfigured || isMissingHere {
		s.markDown(retryOddServerAfter)
	}
	if err != nil && strings.Contains(verdict.Cause, err.Error()) {
		verdict.Cause = strings.Replace(verdict.Cause, err.Error(), secrets.Screen(err.Error(), password), 1)
	}
	backends.Trace(ctx, "bind", "as %s on %s: %s", name, s.url, verdict.Status)
	return verdict, err == nil, nil
}

// controllerTroubles are the Windows error codes with which a domain controller refuses a bind for reasons of its own.
// It sends them under the result code of a wrong password.
var controllerTroubles = []string{
	"51f", // ERROR_NO_LOGON_SERVERS
	"54b", // ERROR_NO_SUCH_DOMAIN
	"576", // ERROR_TIME_SKEW
	"5aa", // ERROR_NO_SYSTEM_RESOURCES
	"6ba", // RPC_S_SERVER_UNAVAILABLE
	"6fb", // ERROR_NO_TRUST_SAM_ACCOUNT
	"6fc", // ERROR_TRUSTED_DOMAIN_FAILURE
	"6fd", // ERROR_TRUSTED_RELATIONSHIP_FAILURE
	"700", // ERROR_NETLOGON_NOT_STARTED
}

func isControllerTrouble(err error) bool {
	if !ldap.IsErrorWithCode(err, ldap.LDAPResultInvalidCredentials) {
		return false
	}
	reason := adReason.FindStringSubmatch(strings.ToLower(err.Error()))
	return reason != nil && slices.Contains(controllerTroubles, reason[1])
}
