package setup

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/gambridge/gambridge/backends/sql"
)

// hasPassword reports whether a DSN holds a password.
func hasPassword(driver sql.Driver, dsn string) bool {
	if parsed, err := mysql.ParseDSN(dsn); driver == sql.MySQL && err == nil {
		return parsed.Passwd != ""
	}
	if parsed, err := url.Parse(dsn); err == nil {
		if _, has := parsed.User.Password(); has {
			return true
		}
	}
	return strings.Contains(strings.ToLower(dsn), "password=")
}

// withPassword puts a password into a DSN, escaped as that driver needs.
func withPassword(driver sql.Driver, dsn, password string) (string, error) {
	if password == "" {
		return dsn, nil
	}
	if driver == sql.MySQL {
		parsed, err := mysql.ParseDSN(dsn)
		if err != nil {
			return "", errors.New("the DSN must look like user@tcp(host:3306)/database")
		}
		parsed.Passwd = password
		return parsed.FormatDSN(), nil
	}
	parsed, err := url.Parse(dsn)
	if err != nil || parsed.User.Username() == "" {
		return "", fmt.Errorf("the DSN must look like %s://user@host/database", driver)
	}
	parsed.User = url.UserPassword(parsed.User.Username(), password)
	return parsed.String(), nil
}

// securedDSN adds what SQL Server's driver needs to encrypt more than the login. Left to itself that driver
// checks no certificate, and most servers have none that could be checked, so that stays unless one is named.
func securedDSN(driver sql.Driver, dsn string) string {
	lower, separator := strings.ToLower(dsn), ";"
	if driver != sql.SQLServer || strings.Contains(lower, "encrypt=") {
		return dsn
	}
	if strings.HasPrefix(lower, "sqlserver://") {
		separator = "&"
	}
	added := "encrypt=true"
	if !strings.Contains(lower, "certificate=") {
		added += separator + "TrustServerCertificate=true"
	}
	if separator == "&" && !strings.Contains(dsn, "?") {
		separator = "?"
	}
	return dsn + separator + added
}
