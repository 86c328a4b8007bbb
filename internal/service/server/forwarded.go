package server

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/service/config"
)

// asSentByCaller returns the caller's address, and the request with the host and scheme that the caller used.
// Forwarded headers count only from a trusted proxy. An address that cannot be read is invalid, and is in no network.
func asSentByCaller(r *http.Request, proxies config.Networks) (*http.Request, netip.Addr) {
	caller := parseAddress(r.RemoteAddr)
	if !proxies.Contain(caller) {
		return r, caller
	}
	// Each proxy appends, so only the entries from the right up to the first stranger can be believed.
	for _, hop := range slices.Backward(headerList(r, "X-Forwarded-For")) {
		if caller = parseAddress(hop); !proxies.Contain(caller) {
			break
		}
	}
	r = r.Clone(r.Context())
	if hosts := headerList(r, "X-Forwarded-Host"); len(hosts) > 0 {
		r.Host = hosts[0]
	}
	if schemes := headerList(r, "X-Forwarded-Proto"); len(schemes) > 0 && (schemes[0] == "http" || schemes[0] == "https") {
		r.URL.Scheme = schemes[0]
	}
	return r, caller
}

func headerList(r *http.Request, name string) []string {
	return strings.FieldsFunc(strings.Join(r.Header.Values(name), ","), func(c rune) bool { return c == ',' || c == ' ' })
}

// parseAddress takes a port too, which IIS adds to X-Forwarded-For.
func parseAddress(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(text)
	}
	return address.Unmap().WithZone("")
}
