package site

import (
	"crypto"
	"encoding/hex"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Trusted is an issuer, a federation's member or a client, with its keys of the moment.
type Trusted struct {
	// Site is the first token endpoint of its block.
	Site       string        `json:"site"`
	EntityID   string        `json:"entity_id"`
	Kind       string        `json:"kind"`
	Keys       []TrustedKey  `json:"keys"`
	HMACSecret bool          `json:"hmac_secret,omitempty"`
	Disabled   bool          `json:"disabled,omitempty"`
	ValidUntil *time.Time    `json:"valid_until,omitempty"`
	Sources    []trust.State `json:"sources,omitempty"`
	Problems   []string      `json:"problems,omitempty"`
	// Notes tell of keys that are left out or doubtful.
	Notes []string `json:"notes,omitempty"`
	// OnDemand marks the entry for a Metadata Query service itself.
	OnDemand bool `json:"on_demand,omitempty"`
}

// TrustedKey is one of those keys.
type TrustedKey struct {
	SHA256   string     `json:"sha256"`
	NotAfter *time.Time `json:"not_after"`
	Source   string     `json:"source"`

	key validate.Key
}

// Holds reports whether one of the keys is this one.
func (t Trusted) Holds(public crypto.PublicKey) bool {
	return slices.ContainsFunc(t.Keys, func(k TrustedKey) bool { return k.key.Holds(public) })
}

// Trusted lists whom the site trusts. It fetches nothing.
func (s *Site) Trusted() []Trusted {
	all, now := []Trusted{}, s.env.Now()
	for _, signer := range s.Signers {
		blank := Trusted{Site: s.options.TokenEndpoints[0], Kind: signer.Kind, Keys: []TrustedKey{}, HMACSecret: signer.HasSecret, Disabled: signer.Disabled}
		for _, fault := range signer.Faults {
			blank.Problems = append(blank.Problems, fault.Error())
		}
		if signer.Query != nil {
			all = append(all, listQuery(blank, signer, now)...)
			continue
		}
		for _, id := range signer.entityIDs(now) {
			all = append(all, blank.of(id, signer.Sources, now))
		}
	}
	// An issuer's own block wins over every federation.
	hasBlock := map[string]bool{}
	for _, issuer := range s.options.Issuers {
		hasBlock[issuer.EntityID] = true
	}
	return slices.DeleteFunc(all, func(t Trusted) bool { return t.Kind == "federation" && hasBlock[t.EntityID] })
}

// entityIDs are those that a signer stands for. A federation with no members stands for itself.
func (signer Signer) entityIDs(now time.Time) []string {
	if signer.Only != nil {
		return signer.Only
	}
	if signer.Kind != "federation" || signer.Sources == nil || signer.Sources[0].Document() == nil {
		return []string{signer.Name}
	}
	members := slices.DeleteFunc(signer.Sources[0].Document().IDs(), func(id string) bool {
		keys, _ := signer.Sources[0].Keys(id, now)
		return len(keys) == 0 || !exchange.CanFederate(id)
	})
	if len(members) == 0 {
		return []string{signer.Name}
	}
	return members
}

func listQuery(blank Trusted, signer Signer, now time.Time) []Trusted {
	service, held := blank, signer.Query.Held(now)
	service.EntityID, service.OnDemand, service.Sources = signer.Name, true, []trust.State{signer.Query.State()}
	all := []Trusted{service}
	for _, id := range slices.Sorted(maps.Keys(held)) {
		if exchange.CanFederate(id) {
			all = append(all, blank.of(id, []*trust.Source{held[id]}, now))
		}
	}
	return all
}

// of returns t filled in for an entity.
func (t Trusted) of(entityID string, sources []*trust.Source, now time.Time) Trusted {
	t.EntityID, t.Problems = entityID, slices.Clone(t.Problems)
	for _, source := range sources {
		entity, err := source.Entity(entityID, now)
		state := source.State()
		t.Sources = append(t.Sources, state)
		standsForItself := t.Kind == "federation" && entityID == source.Name()
		if standsForItself && state.LastError == "" && errors.Is(err, validate.ErrUnknownIssuer) {
			err = errors.New("it has no SAML 2.0 identity provider with a usable key, so nobody is trusted by it")
		}
		if err != nil {
			t.Problems = append(t.Problems, err.Error())
		} else if state.LastError != "" {
			t.Problems = append(t.Problems, "this is the stored copy, because the fetch failed: "+state.LastError)
		}
		for _, key := range entity.Keys {
			listed := TrustedKey{SHA256: hex.EncodeToString(key.SHA256[:]), Source: state.Source, key: key}
			if !key.NotAfter.IsZero() {
				listed.NotAfter = &key.NotAfter
			}
			t.Keys = append(t.Keys, listed)
		}
		for _, note := range entity.Notes {
			t.Notes = append(t.Notes, note.Error())
		}
		if document := source.Document(); document != nil {
			t.ValidUntil = document.Entities[entityID].ValidUntil
		}
	}
	if len(t.Keys) == 0 && !t.HMACSecret && !t.Disabled && t.Problems == nil {
		t.Problems = []string{"it has no usable signing key"}
	}
	return t
}
