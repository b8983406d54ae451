// Package observe shows exchanges to whoever is on call: as metrics, an audit
// line, and placeholders.
package observe

import (
	"encoding/hex"
	"errors"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/version"
)

const (
	prefix = "caddy_saml_bearer_"
	// maxStarted bounds the signers whose counters start at zero. Each takes 60 series and 130 KB.
	maxStarted = 50
)

// Metrics are those of all the sites of one configuration. No label takes its
// value from a request.
type Metrics struct {
	exchanges    *prometheus.CounterVec
	upstream     *prometheus.CounterVec
	leniencies   *prometheus.CounterVec
	verification prometheus.Histogram
	storeTime    *prometheus.HistogramVec
	storeErrors  *prometheus.CounterVec

	certificateExpiry, metadataExpiry, refreshFailures *prometheus.Desc

	now     func() time.Time
	sites   []*site.Site
	started int // signers that Watch has met
}

// NewMetrics registers the metrics.
func NewMetrics(registry prometheus.Registerer, now func() time.Time) (*Metrics, error) {
	buckets := prometheus.ExponentialBuckets(0.0001, 2.5, 12) // 100 µs to 2.4 s
	m := &Metrics{
		now: now,
		exchanges: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "exchanges_total", Help: "Requests with SAML in them.",
		}, []string{"kind", "issuer", "outcome", "reason"}),
		upstream: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "upstream_responses_total", Help: "The upstream's answers to verified requests, by class of status.",
		}, []string{"class"}),
		leniencies: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "leniencies_total", Help: "Valid assertions that needed a leniency.",
		}, []string{"issuer", "leniency"}),
		verification: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: prefix + "verification_duration_seconds", Help: "Time to decode and validate the assertions of a request.", Buckets: buckets,
		}),
		storeTime: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: prefix + "replay_duration_seconds", Help: "Time to record an assertion in the replay store.", Buckets: buckets,
		}, []string{"store"}),
		storeErrors: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: prefix + "replay_errors_total", Help: "Writes and releases that the replay store failed.",
		}, []string{"store"}),
		certificateExpiry: prometheus.NewDesc(prefix+"certificate_expiry_seconds", "Seconds until a trusted certificate expires.", []string{"issuer", "sha256"}, nil),
		metadataExpiry:    prometheus.NewDesc(prefix+"metadata_expiry_seconds", "Seconds until the validUntil of metadata.", []string{"source"}, nil),
		refreshFailures:   prometheus.NewDesc(prefix+"refresh_failures_total", "Failed refreshes of metadata or a certificate file.", []string{"source"}, nil),
	}
	// An alert sees a counter's first event only if the counter was zero before.
	for _, class := range []string{"2xx", "3xx", "4xx", "5xx"} {
		m.upstream.WithLabelValues(class)
	}
	m.startExchanges("")
	m.exchanges.WithLabelValues("unknown", "", "failed", "overloaded")
	build := prometheus.NewGauge(prometheus.GaugeOpts{
		Name: prefix + "build_info", Help: "Always 1, with the module's version as a label.", ConstLabels: prometheus.Labels{"version": version.Module()},
	})
	build.Set(1)
	var errs []error
	for _, collector := range []prometheus.Collector{build, m.exchanges, m.upstream, m.leniencies, m.verification, m.storeTime, m.storeErrors, m} {
		errs = append(errs, registry.Register(collector))
	}
	return m, errors.Join(errs...)
}

// Watch adds the keys of a site. It is called before the metrics are served.
func (m *Metrics) Watch(s *site.Site) {
	m.sites = append(m.sites, s)
	m.storeErrors.WithLabelValues(s.StoreKind())
	for _, signer := range s.Signers {
		if m.started++; m.started <= maxStarted {
			m.startExchanges(signer.Name)
		}
		for _, name := range signer.Accept {
			m.leniencies.WithLabelValues(signer.Name, name) // a zero shows that it can be removed
		}
	}
}

// startExchanges sets an issuer's counters to zero: those of every outcome but a refusal,
// and those of the refusals that a change of key or clock causes. All would be some 200 series.
func (m *Metrics) startExchanges(issuer string) {
	reasons := map[string][]string{
		"accepted":       {""},
		"upstream_error": {""},
		"refused":        {"unknown_key", "unknown_issuer", "bad_signature", "expired", "not_yet_valid", "replayed", "disabled"},
		"failed": {
			"keys_unavailable", "replay_unavailable", "overloaded", "hand_off_failed", "login_failed", "login_refused",
			"upstream_failed", "headers_too_large", "token_unreadable", "token_scope", "token_lifetime",
		},
	}
	for _, kind := range []string{"grant", "client", "grant_and_client"} {
		for outcome, each := range reasons {
			for _, reason := range each {
				m.exchanges.WithLabelValues(kind, issuer, outcome, reason)
			}
		}
	}
}

func (m *Metrics) count(record *exchange.Record, store string) {
	m.exchanges.WithLabelValues(record.Kind, record.Configured, record.Outcome, string(record.Reason)).Inc()
	if record.UpstreamStatus != 0 {
		m.upstream.WithLabelValues(strconv.Itoa(record.UpstreamStatus/100) + "xx").Inc()
	}
	for _, leniency := range record.Leniencies {
		m.leniencies.WithLabelValues(leniency.Configured, leniency.Name).Inc()
	}
	if record.VerifyTime > 0 {
		m.verification.Observe(record.VerifyTime.Seconds())
	}
	if record.StoreTime > 0 {
		m.storeTime.WithLabelValues(store).Observe(record.StoreTime.Seconds())
	}
	if record.StoreFailed {
		m.storeErrors.WithLabelValues(store).Inc()
	}
}

// Describe implements prometheus.Collector.
func (m *Metrics) Describe(out chan<- *prometheus.Desc) {
	out <- m.certificateExpiry
	out <- m.metadataExpiry
	out <- m.refreshFailures
}

// Collect implements prometheus.Collector. Sites may share an issuer or a
// source, and a series may be sent only once, so they are gathered first.
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	now := m.now()
	certificates, expiries, failures := map[[2]string]time.Time{}, map[string]time.Time{}, map[string]int64{}
	for _, s := range m.sites {
		for _, source := range s.Keeper.Sources() {
			failures[source.Name()] += source.Failures()
			until := source.ValidUntil()
			if known, ok := expiries[source.Name()]; until != nil && (!ok || until.Before(known)) {
				expiries[source.Name()] = *until
			}
		}
		for _, query := range s.Keeper.Queries() {
			failures[query.Name()] += query.Failures()
		}
		for _, signer := range s.Signers {
			for _, source := range signer.Sources {
				keys, _ := source.Keys(signer.Name, now) // none for a federation, whose name is no entity ID
				for _, key := range keys {
					if !key.NotAfter.IsZero() {
						certificates[[2]string{signer.Name, hex.EncodeToString(key.SHA256[:])}] = key.NotAfter
					}
				}
			}
		}
	}
	send := func(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels ...string) {
		if metric, err := prometheus.NewConstMetric(desc, kind, value, labels...); err == nil {
			out <- metric
		}
	}
	for labels, notAfter := range certificates {
		send(m.certificateExpiry, prometheus.GaugeValue, notAfter.Sub(now).Seconds(), labels[:]...)
	}
	for source, validUntil := range expiries {
		send(m.metadataExpiry, prometheus.GaugeValue, validUntil.Sub(now).Seconds(), source)
	}
	for source, count := range failures {
		send(m.refreshFailures, prometheus.CounterValue, float64(count), source)
	}
}
