package directory

import (
	"errors"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// fixedSource gives one answer for every entity.
type fixedSource struct {
	keys []validate.Key
	err  error
}

func (s fixedSource) Keys(string, time.Time) ([]validate.Key, error) { return s.keys, s.err }
func (fixedSource) Refresh(string) <-chan struct{}                   { return nil }

func TestTheDirectoryHasThreeAnswers(t *testing.T) {
	const id = "urn:idp"
	holds, lacks, down := fixedSource{keys: make([]validate.Key, 1)}, fixedSource{err: validate.ErrUnknownIssuer}, fixedSource{err: errors.New("no copy")}
	issuer := func(sources ...keys.Source) Config { return Config{Issuers: []Party{{Name: id, Sources: sources}}} }
	federations := func(sources ...keys.Source) (c Config) {
		for _, source := range sources {
			c.Federations = append(c.Federations, Party{Sources: []keys.Source{source}})
		}
		return c
	}
	for _, c := range []struct {
		name     string
		config   Config
		want     Presence
		hasParty bool
	}{
		{"nobody is trusted", Config{}, Absent, false},
		{"an issuer with keys", issuer(holds), Found, true},
		{"an issuer that its metadata lacks", issuer(lacks), Absent, true},
		{"an issuer whose source is down", issuer(down), NotKnownYet, true},
		{"an issuer with one source that works", issuer(down, holds), Found, true},
		{"a member", federations(lacks, holds), Found, true},
		{"a member, while a later federation is down", federations(holds, down), Found, true},
		{"a member, while an earlier federation is down", federations(down, holds), NotKnownYet, true},
		{"in no federation", federations(lacks, lacks), Absent, false},
		{"a federation is down", federations(lacks, down), NotKnownYet, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := st.Must(New(c.config)).Find(id, oauth.GrantRole, st.Noon())
			st.Equal(t, "presence", got.Presence, c.want)
			st.Equal(t, "keys", got.Trust != nil && got.Cause == nil, c.want == Found)
			st.Equal(t, "validate takes it for unknown", errors.Is(got.Cause, validate.ErrUnknownIssuer), c.want == Absent)
			st.Equal(t, "party to refresh", got.Party != nil, c.hasParty)
		})
	}
}
