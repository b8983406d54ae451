package verify

import (
	"context"
	"slices"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxRefreshWait is how long a request waits for an issuer's new keys.
const maxRefreshWait = 3 * time.Second

// assertion validates one assertion, and again whenever new keys may have come.
// A party is asked once for each reason: one federation's "no" leads on to the
// next, and a stored copy may turn out to lack the key.
func (v Verifier) assertion(ctx context.Context, presented *form.Assertion, as oauth.Role) Verification {
	type question struct {
		party  *directory.Party
		reason validate.Reason
	}
	var asked []question
	var earlier time.Duration
	for {
		result, signer := v.validate(ctx, presented, as)
		result.Duration += earlier
		if !lacksKey(result.Refusal) || signer.entry.Party == nil {
			return result
		}
		next := question{signer.entry.Party, result.Refusal.Reason}
		if slices.Contains(asked, next) {
			return result
		}
		if !awaitRefresh(ctx, next.party.Sources, signer.entityID) && !signer.hasNewKeys(v.Now()) {
			return result
		}
		asked = append(asked, next)
		earlier = result.Duration
	}
}

// hasNewKeys reports whether another request's refresh has changed the keys that l found.
func (l *lookup) hasNewKeys(now time.Time) bool {
	if l.entry.Trust == nil {
		return false
	}
	current := l.directory.Find(l.entityID, l.role, now).Trust
	isSame := func(a, b validate.Key) bool { return a.SHA256 == b.SHA256 }
	return current != nil && !slices.EqualFunc(l.entry.Trust.Keys, current.Keys, isSame)
}

func lacksKey(refused *oauth.Refusal) bool {
	if refused == nil {
		return false
	}
	switch refused.Reason {
	case validate.UnknownKey, validate.UnknownIssuer, validate.KeysUnavailable:
		return true
	}
	return false
}

// awaitRefresh asks the sources for an early look, and reports whether another try
// is worth it. The wait holds none of the room for verifying.
func awaitRefresh(ctx context.Context, sources []keys.Source, entityID string) bool {
	var pending []<-chan struct{}
	for _, source := range sources {
		done := source.Refresh(entityID)
		if done != nil {
			pending = append(pending, done)
		}
	}
	if pending == nil {
		return false
	}
	timeout := time.After(maxRefreshWait)
	for _, done := range pending {
		select {
		case <-done:
		case <-timeout:
			return true
		case <-ctx.Done():
			return false
		}
	}
	return true
}
