package setup

import (
	"fmt"
	"io"
	"net"
	"os"
)

// PrintBackOffice writes the value of each field of GAM's External Web Service authentication type.
func (d Draft) PrintBackOffice(w io.Writer) {
	c := d.Config
	host, port, _ := net.SplitHostPort(c.Listen)
	if ip := net.ParseIP(host); host == "" || ip.IsUnspecified() {
		host, _ = os.Hostname()
	}
	secure := "No"
	if c.Certificate != nil {
		secure = "Yes"
		if leaf := c.Certificate.Leaf; leaf != nil && leaf.VerifyHostname(host) != nil && len(leaf.DNSNames) > 0 {
			host = leaf.DNSNames[0]
		}
	}
	fmt.Fprint(w, "In GAM's back office, add an authentication type of the kind External Web Service:\n\n")
	for _, field := range [][2]string{
		{"Function", "Authentication and roles"},
		{"Web service version", "2.0"},
		{"Private encryption key", d.Key},
		{"Server name", host},
		{"Server port", port},
		{"Base URL", c.Endpoints[0].Path},
		{"Secure protocol", secure},
		{"Timeout", "30"},
		{"Web service package", "(leave empty)"},
		{"Web service name", "login"},
		{"Web service extension", "(leave empty)"},
		{"Web service method", "Execute"},
	} {
		fmt.Fprintf(w, "  %-24s%s\n", field[0], field[1])
	}
}
