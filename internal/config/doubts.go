package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
)

// Doubts returns what loads, but can hardly be meant. Each names its block.
func (o *Options) Doubts() []string {
	var all []string
	sharesKeys := len(o.DecryptionKeys) > 0 && (len(o.Issuers) > 1 || len(o.Federations) > 0)
	add := func(block string, rules *Rules, federated bool) {
		doubts := rules.doubts(o.Mode(), federated)
		if sharesKeys && slices.Contains(rules.Accept, "aes_cbc") {
			doubts = append(doubts, "with `accept aes_cbc` it can test guesses at what other issuers encrypt for the same `decryption_key`; "+
				"have it use AES-GCM, or give it a saml_bearer block and a key of its own")
		}
		for _, doubt := range doubts {
			all = append(all, block+": "+doubt)
		}
	}
	for _, issuer := range o.Issuers {
		add(Block("issuer", issuer.EntityID), &issuer.Rules, false)
	}
	for _, federation := range o.Federations {
		add(Block("federation", federation.Metadata), &federation.Rules, true)
	}
	return all
}

func (r *Rules) doubts(mode exchange.Mode, federated bool) []string {
	var all []string
	doubt := func(applies bool, format string, args ...any) {
		if applies {
			all = append(all, fmt.Sprintf(format, args...))
		}
	}
	doubt(!federated && slices.Contains(r.Accept, "unscoped"), "`accept unscoped` has no effect, because only a federation's members are held to a shibmd:Scope")
	for _, pattern := range r.Subjects {
		name := pattern
		if _, rest, qualified := strings.Cut(pattern, "!"); qualified && federated {
			name = rest
		}
		doubt(r.LowercaseSubject && name != ascii.Lower(name), "with `lowercase_subject`, the pattern %q matches nobody; write it in small letters", pattern)
	}
	for _, attribute := range r.Attributes {
		doubt((mode == exchange.JWTBearer || mode == exchange.Password) && strings.EqualFold(cmp.Or(attribute.Claim, attribute.Name), "saml_qualifier"),
			"the attribute %q takes the claim saml_qualifier, which otherwise has the NameQualifier; pass it under another", attribute.Name)
	}
	return all
}
