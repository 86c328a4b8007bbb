package secrets

import (
	"errors"
	"regexp"
	"strings"
)

// splitPassword finds an @ after the host's place: in the path, in a fragment, in the name of a parameter, or in a
// value where a host and its port or database follow.
var splitPassword = regexp.MustCompile(
	`^\w+://[^/?#]*([/#][^?]*@|([/#][^?]*)?\?([^=]*@|.*@[\w.\[\]:-]+[/?]|.*@[\w.-]+:\d+$))`)

// freeParameter is one that names a file or a person, so that an @ in it is no sign of a split password.
var freeParameter = regexp.MustCompile(`(?i)([?&])(user|password|host|options|\w+file|ssl\w+|krb[\w-]+|serverspn|certificate|wallet|\w*application_name|app(\+|%20| )name)=[^&]*`)

var notAFile = regexp.MustCompile(`(?i)^[a-z]{2,}://|\b(password|pwd)\s*=|@(tcp|unix)\(`)

// CheckDSN refuses a URL whose password a driver would take apart. It would look up a piece as the host, and log it.
func CheckDSN(dsn string) error {
	if splitPassword.MatchString(freeParameter.ReplaceAllString(dsn, "${1}free=")) {
		return errors.New("percent-encode the password's special characters: @ as %40, / as %2F, # as %23, ? as %3F")
	}
	return nil
}

// CheckFileDSN refuses a server's DSN where SQLite's path belongs. Errors would show it whole.
func CheckFileDSN(dsn string) error {
	if !strings.HasPrefix(dsn, "file:") && notAFile.MatchString(dsn) {
		return errors.New("for SQLite it is a plain path, and this looks like a server's; set driver")
	}
	return nil
}
