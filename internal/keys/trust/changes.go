package trust

import (
	"encoding/hex"
	"slices"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxLoggedChanges keeps an aggregate that changes wholesale from filling the log.
const maxLoggedChanges = 100

// logChanges logs each key that a new version adds or withdraws. The first
// version is no change.
func (s *Source) logChanges(before, after *metadata.Document) {
	s.logSkipped(before, after)
	if before == nil {
		return
	}
	s.logDifference(zap.WarnLevel, "a key was withdrawn", before, after)
	s.logDifference(zap.InfoLevel, "a key was added", after, before)
}

// logSkipped logs the members that a version leaves out, unless the version before did so too.
func (s *Source) logSkipped(before, after *metadata.Document) {
	known := map[string]bool{}
	if before != nil {
		for _, skipped := range before.Skipped {
			known[skipped.String()] = true
		}
	}
	const message = "a member of the metadata is skipped"
	log := s.keeper.Log.With(zap.Stringer("source", s.location))
	count := 0
	for _, skipped := range after.Skipped {
		if known[skipped.String()] {
			continue
		}
		count++
		if count <= maxLoggedChanges {
			log.Warn(message, zap.String("issuer", phrase.Cut(skipped.EntityID, maxEntityID)), zap.Error(skipped.Why))
		}
	}
	if count > maxLoggedChanges {
		log.Warn(message, zap.Int("and_more", count-maxLoggedChanges))
	}
}

// logDifference logs the keys that one version has and the other lacks.
func (s *Source) logDifference(level zapcore.Level, message string, has, lacks *metadata.Document) {
	ids := s.wanted
	if ids == nil {
		ids = has.IDs()
	}
	log := s.keeper.Log.With(zap.Stringer("source", s.location))
	count := 0
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		for _, key := range has.Entities[id].Keys {
			if containsKey(lacks.Entities[id].Keys, key) {
				continue
			}
			issuer := zap.String("issuer", id)
			if id == anyEntity {
				issuer = zap.Skip()
			}
			count++
			if count <= maxLoggedChanges {
				log.Log(level, message, issuer, zap.String("sha256", hex.EncodeToString(key.SHA256[:])))
			}
		}
	}
	if count > maxLoggedChanges {
		log.Log(level, message, zap.Int("and_more", count-maxLoggedChanges))
	}
}

func containsKey(keys []validate.Key, key validate.Key) bool {
	return slices.ContainsFunc(keys, func(other validate.Key) bool { return other.SHA256 == key.SHA256 })
}
