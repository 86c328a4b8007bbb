package app

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
)

// Metrics counts logins for Prometheus. No label comes from a request, so the number of series is bounded.
type Metrics struct {
	logins, repositoryLogins     *prometheus.CounterVec
	duration, repositoryDuration *prometheus.HistogramVec
}

func newMetrics() *Metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help, label string) *prometheus.HistogramVec {
		return prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.001, 2, 15),
		}, []string{label})
	}
	return &Metrics{
		logins: counter("gambridge_logins_total", "Logins at the endpoints.", "endpoint", "backend", "outcome"),
		duration: histogram("gambridge_login_duration_seconds",
			"Time that a login at an endpoint takes.", "endpoint"),
		repositoryLogins: counter("gambridge_repository_logins_total",
			"Logins at the repository; outcome is ok or GAM's error code.", "authentication_type", "outcome"),
		repositoryDuration: histogram("gambridge_repository_login_duration_seconds",
			"Time that a login at the repository takes.", "authentication_type"),
	}
}

func (m *Metrics) login(endpoint string, result contract.Result, took time.Duration) {
	m.logins.WithLabelValues(endpoint, result.Backend, result.Status.String()).Inc()
	m.duration.WithLabelValues(endpoint).Observe(took.Seconds())
}

func (m *Metrics) repositoryLogin(authenticationType string, took time.Duration, err error) {
	outcome := "ok"
	if code, failed := errors.AsType[gamclient.Code](err); failed {
		outcome = strconv.Itoa(int(code))
	}
	m.repositoryLogins.WithLabelValues(authenticationType, outcome).Inc()
	m.repositoryDuration.WithLabelValues(authenticationType).Observe(took.Seconds())
}

// Handler serves the metrics, with the pools of whichever App is current.
func (m *Metrics) Handler(current func() *App) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.logins, m.duration, m.repositoryLogins, m.repositoryDuration, poolCollector(current),
		logoutCollector(current), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

var poolConnections = prometheus.NewDesc("gambridge_pool_connections",
	"Connections of a pool, by state: in_use, idle and max.", []string{"backend", "pool", "state"}, nil)

type poolCollector func() *App

func (poolCollector) Describe(out chan<- *prometheus.Desc) { out <- poolConnections }

func (current poolCollector) Collect(out chan<- prometheus.Metric) {
	report := func(backend string, pool backends.PoolStats) {
		for state, count := range map[string]int{"in_use": pool.InUse, "idle": pool.Idle, "max": pool.Max} {
			out <- prometheus.MustNewConstMetric(poolConnections,
				prometheus.GaugeValue, float64(count), backend, pool.Name, state)
		}
	}
	a := current()
	for _, backend := range a.Backends {
		for _, pool := range backend.Pools() {
			report(backend.Name, pool)
		}
	}
	if a.Repository != nil {
		stats := a.Repository.Stats()
		report("", backends.PoolStats{
			Name: "repository", InUse: stats.InUse, Idle: stats.Idle, Max: stats.MaxOpenConnections,
		})
	}
}

var undeliveredLogouts = prometheus.NewDesc("gambridge_undelivered_logouts",
	"Back-channel logouts that an application has not taken, by state: waiting, and given_up within the last day.",
	[]string{"client_id", "state"}, nil)

type logoutCollector func() *App

func (logoutCollector) Describe(out chan<- *prometheus.Desc) { out <- undeliveredLogouts }

func (current logoutCollector) Collect(out chan<- prometheus.Metric) {
	// A database that hangs must not hold up the other metrics. While it fails, this metric is left out.
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	counts, _ := current().UndeliveredLogouts(ctx)
	for _, count := range counts {
		for state, value := range map[string]int{"waiting": count.Waiting, "given_up": count.GivenUp} {
			out <- prometheus.MustNewConstMetric(undeliveredLogouts,
				prometheus.GaugeValue, float64(value), count.ClientID, state)
		}
	}
}
