// Package loopback tells which hosts stay on this machine, and so may do without TLS.
package loopback

import (
	"net"
	"net/netip"
)

// Is reports whether a host, with or without a port, stays on this machine.
func Is(address string) bool {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	ip, _ := netip.ParseAddr(address)
	return address == "localhost" || ip.IsLoopback()
}
