package server

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"testing"

	"github.com/gambridge/gambridge/internal/service/config"
)

func TestPasswordsAreChangedOnlyInPrivate(t *testing.T) {
	proxies := config.Networks{netip.MustParsePrefix("192.0.2.1/32")}
	for name, c := range map[string]struct {
		request *http.Request
		want    bool
	}{
		"plain": {
			&http.Request{RemoteAddr: "192.0.2.9:1", Header: http.Header{"X-Forwarded-Proto": {"https"}}}, false,
		},
		"TLS":      {&http.Request{RemoteAddr: "192.0.2.9:1", TLS: &tls.ConnectionState{}}, true},
		"loopback": {&http.Request{RemoteAddr: "[::1]:1"}, true},
		"a proxy":  {&http.Request{RemoteAddr: "192.0.2.1:1"}, true},
		"a local one, plainly": {
			&http.Request{RemoteAddr: "[::1]:1", Header: http.Header{"X-Forwarded-Proto": {"https", "https, HTTP"}}}, false,
		},
		"a blank hop": {
			&http.Request{RemoteAddr: "192.0.2.1:1", Header: http.Header{"X-Forwarded-Proto": {"https, , https"}}}, true,
		},
		"a proxy, reached plainly": {
			&http.Request{RemoteAddr: "192.0.2.1:1", Header: http.Header{"X-Forwarded-Proto": {"http"}}}, false,
		},
	} {
		if isPrivate(c.request, proxies) != c.want {
			t.Errorf("%s: want %v", name, c.want)
		}
	}
}
