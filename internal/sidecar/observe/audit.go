package observe

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// Unauthenticated callers choose much of what is logged, so each value is cut.
const (
	maxValue  = 256
	maxDetail = 1024
	maxNotes  = 4
)

// Auditor reports the exchanges of one site.
type Auditor struct {
	Log     *zap.Logger
	Metrics *Metrics
	Store   string
	// HashSubject logs a hash for each subject, keyed if there is a HashKey.
	HashSubject bool
	HashKey     string
}

// Done counts an exchange and writes its one audit line.
func (a *Auditor) Done(r *http.Request, record *exchange.Record) {
	a.Metrics.count(record, a.Store)
	if extra, ok := r.Context().Value(caddyhttp.ExtraLogFieldsCtxKey).(*caddyhttp.ExtraLogFields); ok {
		extra.Set(zap.String("saml_bearer_id", record.ID))
	}
	for warning := range strings.Lines(record.Warning) {
		a.Log.Warn(strings.TrimSpace(warning))
	}
	level := zapcore.InfoLevel
	if record.Outcome == "failed" {
		level = zapcore.ErrorLevel
	} else if record.Outcome != "accepted" {
		level = zapcore.WarnLevel
	}
	line := a.Log.Check(level, "exchange")
	if line == nil {
		return
	}
	clientIP, _ := caddyhttp.GetVar(r.Context(), caddyhttp.ClientIPVarKey).(string)
	fields := append(make([]zap.Field, 0, 16),
		zap.String("id", record.ID),
		zap.String("kind", record.Kind),
		zap.String("outcome", record.Outcome),
		zap.String("reason", string(record.Reason)),
		zap.Bool("verified", record.Verified),
		zap.String("issuer", phrase.Cut(record.Issuer, maxValue)),
		zap.String("subject", a.subject(record)),
		zap.String("client_id", phrase.Cut(record.ClientID, maxValue)),
		zap.Bool("client_verified", record.ClientVerified),
		zap.String("assertion_id", phrase.Cut(record.AssertionID, maxValue)),
		zap.String("scope", phrase.Cut(record.Scope, maxValue)),
		zap.Int("upstream_status", record.UpstreamStatus),
		zap.String("client_ip", cmp.Or(clientIP, r.RemoteAddr)),
	)
	if traceID, _ := caddyhttp.GetVar(r.Context(), "trace_id").(string); traceID != "" { // from Caddy's `tracing`
		fields = append(fields, zap.String("traceID", traceID))
	}
	if record.Released {
		fields = append(fields, zap.Bool("released", true))
	}
	if record.UpstreamError != "" {
		fields = append(fields, zap.String("upstream_error", record.UpstreamError))
	}
	if record.Detail != "" {
		fields = append(fields, zap.String("detail", phrase.Cut(record.Detail, maxDetail)))
	}
	var leniencies []string
	for _, leniency := range record.Leniencies {
		if !slices.Contains(leniencies, leniency.Name) {
			leniencies = append(leniencies, leniency.Name)
		}
	}
	if leniencies != nil {
		fields = append(fields, zap.Strings("leniencies", leniencies))
	}
	if len(record.Notes) > 0 {
		notes := make([]string, min(len(record.Notes), maxNotes))
		for i := range notes {
			notes[i] = phrase.Cut(record.Notes[i], maxValue)
		}
		fields = append(fields, zap.Strings("notes", notes))
	}
	line.Write(fields...)
}

func (a *Auditor) subject(record *exchange.Record) string {
	if !a.HashSubject || record.Subject == "" {
		return phrase.Cut(record.Subject, maxValue)
	}
	hash := sha256.New()
	if a.HashKey != "" {
		hash = hmac.New(sha256.New, []byte(a.HashKey))
	}
	hash.Write([]byte(record.Subject))
	return hex.EncodeToString(hash.Sum(nil))
}
