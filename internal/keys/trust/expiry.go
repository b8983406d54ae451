package trust

import (
	"encoding/hex"
	"time"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	certificateWarningPeriod = 30 * 24 * time.Hour
	// metadataWarningPeriod is below the five days for which eduGAIN signs at the least.
	metadataWarningPeriod = 3 * 24 * time.Hour
	warningInterval       = 24 * time.Hour
)

// warn logs what is about to expire or is left out: for each new version, and then daily. The
// certificates of a federation's members are that federation's to watch.
func (s *Source) warn(now time.Time) {
	document := s.takeWarningTurn(now)
	if document == nil {
		return
	}
	log := s.keeper.Log.With(zap.Stringer("source", s.location))
	until := s.validUntil(document)
	if until != nil && until.Sub(now) < metadataWarningPeriod {
		log.Warn("the metadata expires soon or has expired; without a newer version its issuers are refused",
			zap.String("valid_until", until.Format(time.RFC3339)))
	}
	if s.wanted == nil && len(document.Entities) == 0 {
		log.Warn("a federation has no members, so nobody is trusted by it", zap.Error(document.Missing("")))
	}
	for _, id := range s.wanted {
		entity, found := document.Entities[id]
		if !found {
			log.Error("an issuer is not in its metadata, so its assertions are refused",
				zap.Error(document.Missing(id)))
		}
		s.location.Warn(s.keeper.Log, entity.Notes)
		for _, key := range entity.Keys {
			warnOfExpiry(log, key, now)
		}
	}
}

// takeWarningTurn returns the document to warn about, or nil if no warnings are due.
func (s *Source) takeWarningTurn(now time.Time) *metadata.Document {
	s.mu.Lock()
	defer s.mu.Unlock()
	held := s.current()
	if held.document == nil || held.gone {
		return nil
	}
	if !s.warned.IsZero() && now.Sub(s.warned) < warningInterval {
		return nil
	}
	s.warned = now
	return held.document
}

func warnOfExpiry(log *zap.Logger, key validate.Key, now time.Time) {
	if key.NotAfter.IsZero() || key.NotAfter.Sub(now) >= certificateWarningPeriod {
		return
	}
	message := "a certificate expires soon; its key will still be trusted, but the IdP may change to a new one"
	if key.NotAfter.Before(now) {
		message = "a certificate has expired; its key is still trusted, but the IdP may change to a new one"
	}
	log.Warn(message,
		zap.String("sha256", hex.EncodeToString(key.SHA256[:])),
		zap.String("not_after", key.NotAfter.Format(time.RFC3339)))
}
