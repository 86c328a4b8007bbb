// Package postgres connects to the right one of the hosts that a PostgreSQL DSN names.
package postgres

import (
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ShareTime gives each host of a DSN a share of the time for connecting, so that a host that hangs is passed over. One
// more share is left for the work after that. A DSN with one host, or with connect_timeout, stays as it is.
func ShareTime(config *pgx.ConnConfig, total time.Duration) {
	if count := len(eachHost(config)); count > 1 && config.ConnectTimeout == 0 {
		config.ConnectTimeout = total / time.Duration(count+1)
	}
}

// eachHost returns a configuration for each host. pgx lists a host twice if it may be tried with and without TLS.
func eachHost(config *pgx.ConnConfig) (hosts []*pgx.ConnConfig) {
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	for _, entry := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		if last := len(hosts) - 1; last >= 0 && hosts[last].Host == entry.Host && hosts[last].Port == entry.Port {
			hosts[last].Fallbacks = append(hosts[last].Fallbacks, entry)
			continue
		}
		host := config.Copy()
		host.Host, host.Port, host.TLSConfig, host.Fallbacks = entry.Host, entry.Port, entry.TLSConfig, nil
		hosts = append(hosts, host)
	}
	return hosts
}
