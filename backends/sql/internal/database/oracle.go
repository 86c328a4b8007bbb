package database

import (
	"context"
	"database/sql"
	"errors"
	"net"
	"net/url"
	"slices"
	"time"

	oracle "github.com/sijms/go-ora/v2"
	oracleconfig "github.com/sijms/go-ora/v2/configurations"
	oraclenet "github.com/sijms/go-ora/v2/network"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
)

var oracleEngine = Engine{
	Syntax:     sqltext.Syntax{Placeholder: ":", OracleStrings: true},
	ExampleDSN: "oracle://user:password@host:1521/service", opener: oracleOpener, classify: classifyOracle,
	TLS: TLSSettings{
		On: "SSL=true, with the TCPS port, or ENCRYPTION=REQUIRED", Off: "SSL=false", TrustCA: "WALLET=FOLDER",
		Unchecked: "SSL%20VERIFY=false",
	},
}

func oracleOpener(dsn string, _ time.Duration) (opener, error) {
	if address, err := url.Parse(dsn); err == nil && address.Port() == "" && address.Hostname() != "" {
		address.Host = net.JoinHostPort(address.Hostname(), "1521") // The driver has no default.
		dsn = address.String()
	}
	_, err := oracleconfig.ParseConfig(dsn)
	return func(ctx context.Context, s *sockets) (session, error) {
		connector, _ := oracle.NewConnector(dsn).(*oracle.OracleConnector)
		connector.Dialer(s)
		return newPlainSession(ctx, Oracle, sql.OpenDB(connector))
	}, err
}

// hasOracleEncryption reports whether the DSN demands Oracle's own encryption, which is not TLS.
func hasOracleEncryption(dsn string) bool {
	config, err := oracleconfig.ParseConfig(dsn)
	const required = 3
	return err == nil && config.EncServiceLevel == required
}

func classifyOracle(err error) Fault {
	failure, ok := errors.AsType[*oraclenet.OracleError](err)
	if !ok {
		return FaultOutage
	}
	code := failure.ErrCode
	between := func(first, last int) bool { return code >= first && code <= last }
	switch {
	case slices.Contains([]int{1005, 1017, 1045, 28000, 28001}, code):
		return FaultAccount
	case code == 1722, code == 1465, code == 6502, between(1830, 1899):
		return FaultInput
	case between(900, 999), between(1700, 1799), between(30_000, 30_499), between(32_030, 32_049),
		slices.Contains([]int{1008, 1031, 1036, 1427, 1476, 4063, 6553, 12704, 14551, 22835, 25154}, code):
		return FaultQuery
	}
	return FaultOutage
}
