package exchange

import (
	"errors"
	"testing"
	"time"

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
	issuer := func(sources ...KeySource) Config { return Config{Issuers: []*Issuer{{EntityID: id, Sources: sources}}} }
	federations := func(sources ...KeySource) (c Config) {
		for _, source := range sources {
			c.Federations = append(c.Federations, &Federation{Member: Issuer{Sources: []KeySource{source}}})
		}
		return c
	}
	for _, c := range []struct {
		name     string
		config   Config
		want     presence
		hasParty bool
	}{
		{"nobody is trusted", Config{}, absent, false},
		{"an issuer with keys", issuer(holds), found, true},
		{"an issuer that its metadata lacks", issuer(lacks), absent, true},
		{"an issuer whose source is down", issuer(down), notKnownYet, true},
		{"an issuer with one source that works", issuer(down, holds), found, true},
		{"a member", federations(lacks, holds), found, true},
		{"a member, while a later federation is down", federations(holds, down), found, true},
		{"a member, while an earlier federation is down", federations(down, holds), notKnownYet, true},
		{"in no federation", federations(lacks, lacks), absent, false},
		{"a federation is down", federations(lacks, down), notKnownYet, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := st.Must(newDirectory(c.config)).find(id, grantRole, st.Noon())
			st.Equal(t, "presence", got.presence, c.want)
			st.Equal(t, "keys", got.trust != nil && got.cause == nil, c.want == found)
			st.Equal(t, "validate takes it for unknown", errors.Is(got.cause, validate.ErrUnknownIssuer), c.want == absent)
			st.Equal(t, "party to refresh", got.party != nil, c.hasParty)
		})
	}
}
