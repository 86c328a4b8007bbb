package database

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"time"

	mssql "github.com/microsoft/go-mssqldb"
	"github.com/microsoft/go-mssqldb/msdsn"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/internal/base/certs"
)

var sqlServerEngine = Engine{
	Syntax:     sqltext.Syntax{Placeholder: "@p", Brackets: true, NestedComments: true},
	ExampleDSN: "sqlserver://user:password@host:1433?database=name&encrypt=true",
	opener:     sqlServerOpener, classify: classifySQLServer,
	TLS: TLSSettings{
		On: "encrypt=true", Off: "encrypt=disable", TrustCA: "certificate=ca.pem", OtherName: "hostNameInCertificate=NAME",
		Unchecked: "encrypt=true&TrustServerCertificate=true", OldVersion: "tlsmin=1.0",
	},
}

func sqlServerOpener(dsn string, _ time.Duration) (opener, error) {
	config, err := msdsn.Parse(dsn)
	if err == nil && config.TLSConfig != nil {
		allowOldCiphers(config.TLSConfig)
	}
	return func(ctx context.Context, s *sockets) (session, error) {
		opened, err := connectSQLServer(ctx, config, s)
		if isHandshakeFailure := err != nil && strings.Contains(err.Error(), "x509: "); isHandshakeFailure {
			err = cmp.Or(refusedCertificate(ctx, config, s), err)
		}
		return opened, err
	}, err
}

// allowOldCiphers adds RSA key exchange if the DSN's tlsmin asks for a TLS older than 1.2. A Windows of that age may
// have no other key exchange. The server's better ciphers are still offered first.
func allowOldCiphers(config *tls.Config) {
	if config.MinVersion == 0 || config.MinVersion >= tls.VersionTLS12 {
		return
	}
	for _, suite := range tls.CipherSuites() {
		config.CipherSuites = append(config.CipherSuites, suite.ID)
	}
	config.CipherSuites = append(config.CipherSuites, tls.TLS_RSA_WITH_AES_128_GCM_SHA256,
		tls.TLS_RSA_WITH_AES_256_GCM_SHA384, tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA)
}

func connectSQLServer(ctx context.Context, config msdsn.Config, s *sockets) (session, error) {
	config.TLSConfig = s.watching(config.TLSConfig)
	connector := mssql.NewConnectorConfig(config)
	connector.Dialer = s
	return newPlainSession(ctx, SQLServer, sql.OpenDB(connector))
}

// refusedCertificate fetches the certificate, since the driver flattens its error to text. It ends the handshake
// there, so the password is not sent.
func refusedCertificate(ctx context.Context, config msdsn.Config, s *sockets) error {
	if config.TLSConfig == nil {
		return nil
	}
	var presented []*x509.Certificate
	checking := config.TLSConfig
	config.TLSConfig = &tls.Config{
		MinVersion: checking.MinVersion, CipherSuites: checking.CipherSuites,
		InsecureSkipVerify: true, //nolint:gosec // VerifyConnection refuses them all.
		VerifyConnection: func(state tls.ConnectionState) error {
			presented = state.PeerCertificates
			return errors.New("the certificate was only looked at")
		},
	}
	if opened, err := connectSQLServer(ctx, config, s); err == nil {
		opened.close()
	}
	if len(presented) == 0 {
		return nil
	}
	_, err := presented[0].Verify(x509.VerifyOptions{
		DNSName: checking.ServerName, Roots: checking.RootCAs, Intermediates: certs.Pool(presented[1:]),
	})
	if err == nil {
		return nil
	}
	return &tls.CertificateVerificationError{UnverifiedCertificates: presented, Err: err}
}

// passingSQLServerErrors have the severity of a mistake, but are locks, recoveries and failovers.
var passingSQLServerErrors = []int32{
	233, 596, 601, 922, 924, 926, 927, 942, 945, 976, 978, 983, 1205, 1222, 3960, 6005, 10928, 10929, 49918, 49919, 49920,
}

func classifySQLServer(err error) Fault {
	failure, ok := errors.AsType[mssql.Error](err)
	switch {
	case !ok, slices.Contains(passingSQLServerErrors, failure.Number), failure.Number >= 40_000 && failure.Number < 42_000:
		return FaultOutage
	case slices.Contains([]int32{916, 4060, 4063, 4064, 18452, 18456, 18470, 18486, 18487, 18488}, failure.Number):
		return FaultAccount
	case slices.Contains([]int32{241, 245, 248, 8114, 8115, 8169}, failure.Number):
		return FaultInput
	case failure.Class >= 11 && failure.Class <= 16: // The severities that a user can correct.
		return FaultQuery
	}
	return FaultOutage
}
