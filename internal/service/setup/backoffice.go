package setup

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// address returns the host and the port at which other machines reach this configuration.
func (d draftFile) address() (host, port string) {
	host, port, _ = net.SplitHostPort(d.Listen)
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() {
		host, _ = os.Hostname()
	}
	if d.Certificate != nil && d.Certificate.Leaf.VerifyHostname(host) != nil {
		if names := certs.Names(d.Certificate.Leaf); len(names) > 0 {
			host = strings.Replace(names[0], "*", host, 1)
		}
	}
	return cmp.Or(d.Answers.CertificateFor, host), port
}

const howToTrust = `The new certificate is for %[2]s, and lasts %[3]d years. GAM's server must trust it, and so must browsers if they sign in here.
Copy %[1]s there (never the .key file), run one of these as an administrator, and restart the application:

  Windows, .NET   certutil -addstore Root %[1]s
  Linux, .NET     cp %[1]s /usr/local/share/ca-certificates/ && update-ca-certificates
  Java            keytool -importcert -cacerts -alias gambridge -file %[1]s

`

// printBackOffice says what to do on GAM's side, field by field.
func (d draftFile) printBackOffice(w io.Writer) {
	if d.Answers.CertificateFor != "" {
		fmt.Fprintf(w, howToTrust, filepath.Base(d.Answers.CertFile), d.Answers.CertificateFor, certificateYears)
	}
	d.printWebService(w)
	if d.Answers.SignOn != nil {
		d.printRemote(w)
	}
}

func (d draftFile) printRemote(w io.Writer) {
	application := d.IDP.Applications[0]
	fmt.Fprint(w, "\nFor single sign-on, add a second authentication type, of the kind GAMRemote. "+
		"You can keep the first or leave it out.\n\n")
	printFields(w, [][2]string{
		{"Name", "sso (any will do)"},
		{"Function", "Authentication and roles"},
		{"Client ID", application.ClientID},
		{"Client secret", application.ClientSecret},
		{"Local site URL", d.Answers.SignOn.ApplicationURL},
		{"Remote server URL", d.IDP.URL},
		{"Private encryption key", "(leave empty)"},
		{"Repository GUID", "(leave empty)"},
		{"Request these scopes", strings.Join(application.Scopes, ", ")},
	})
	if len(d.Answers.SignOn.Roles) == 0 {
		fmt.Fprintf(w, "\nNo role was found or named, so the application gets none yet. List them under roles in %s.\n",
			d.path)
	}
}

func printFields(w io.Writer, fields [][2]string) {
	for _, field := range fields {
		fmt.Fprintf(w, "  %-24s%s\n", field[0], field[1])
	}
}

func (d draftFile) printWebService(w io.Writer) {
	host, port := d.address()
	secure := "No"
	if d.Certificate != nil {
		secure = "Yes"
	}
	fmt.Fprint(w, "In GAM's back office, add an authentication type of the kind External Web Service:\n\n")
	printFields(w, [][2]string{
		{"Name", "corporate (any will do)"},
		{"Function", "Authentication and roles"},
		{"Web service version", "2.0"},
		{"Private encryption key", d.Key},
		{"Server name", host},
		{"Server port", port},
		{"Base URL", d.Endpoints[0].Path},
		{"Secure protocol", secure},
		{"Timeout", "30"},
		{"Web service package", "(leave empty)"},
		{"Web service name", "login"},
		{"Web service extension", "(leave empty)"},
		{"Web service method", "Execute"},
	})
	fmt.Fprintln(w, "\nThen give each role in GAM an External ID: the name of the group or role that grants it.")
}
