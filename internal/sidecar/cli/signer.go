package cli

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// signer is an issuer or a client of the configuration, in whose name a test assertion can be signed.
type signer struct {
	site.Trusted
	of *site.Site
}

// signersOf lists those that fit an entity ID and an endpoint. Either may be empty.
func signersOf(sites []*site.Site, entityID, endpoint string) []signer {
	var all []signer
	for _, s := range sites {
		if endpoint != "" && len(sites) > 1 && !hasEndpoint(s, endpoint) {
			continue
		}
		for _, t := range s.Trusted() {
			if !t.OnDemand && !t.Disabled && (entityID == "" || entityID == t.EntityID) {
				all = append(all, signer{t, s})
			}
		}
	}
	return all
}

func holding(signers []signer, key crypto.PublicKey) []signer {
	return slices.DeleteFunc(slices.Clone(signers), func(s signer) bool { return !s.Holds(key) })
}

// chooseSigner returns the one whose key this is. entityID is the value of --issuer.
func chooseSigner(cmd *cobra.Command, signers []signer, key crypto.PublicKey, entityID string, sites []*site.Site) (signer, error) {
	switch holders := holding(signers, key); {
	case len(holders) == 1:
		return holders[0], nil
	case len(holders) > 1:
		var names []string
		for _, s := range holders {
			names = append(names, s.EntityID+" at "+s.Site)
		}
		endpointFlag := "--recipient"
		if cmd.Flag("url") != nil {
			endpointFlag = "--url"
		}
		return signer{}, fmt.Errorf("several issuers have this key, %s; choose with --issuer and %s", phrase.List(names), endpointFlag)
	case len(signers) == 1:
		cmd.PrintErrf("Warning: the configuration does not trust this key for %q, so the assertion will be refused\n", signers[0].EntityID)
		return signers[0], nil
	case entityID != "" && len(sites) == 1: // to try an issuer that is not trusted
		return signer{site.Trusted{EntityID: entityID}, sites[0]}, nil
	}
	return signer{}, errors.New("no issuer of the configuration has this key; name one with --issuer")
}

// policy is that of its `issuer` block, or else empty.
func (s signer) policy() exchange.Policy {
	for _, issuer := range s.of.Config.Issuers {
		if issuer.EntityID == s.EntityID {
			return issuer.Policy
		}
	}
	return exchange.Policy{}
}

// complete fills in what the configuration expects of this signer.
func (s signer) complete(a mint.Assertion) mint.Assertion {
	settings, policy := s.of.Config, s.policy()
	a.Issuer, a.Recipient = s.EntityID, cmp.Or(a.Recipient, settings.TokenEndpoints[0])
	name := policy.SubjectAttribute
	if name != "" && !slices.ContainsFunc(a.Attributes, func(pair [2]string) bool { return pair[0] == name }) {
		a.Attributes = append(a.Attributes, [2]string{name, a.Subject})
	}
	audience := settings.TokenEndpoints[0]
	if s.Kind == "client" || slices.Contains(policy.Clients, a.Subject) {
		audience = cmp.Or(settings.ClientAssertionAudience, audience)
	}
	if a.Audiences == nil {
		a.Audiences = []string{audience}
	}
	return a
}
