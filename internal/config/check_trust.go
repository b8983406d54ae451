package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/scope"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// Block names an issuer, federation or client in a Mistake.
func Block(kind, name string) string { return fmt.Sprintf("%s %q", kind, urls.Display(name)) }

// leniencies are the words of `accept`.
var leniencies = [...]string{"sha1", "rsa_1024", "aes_cbc", "response", "signed_response", "partial_confirmation", "empty_reference", "unscoped", "reuse"}

// granter is an issuer or a federation whose grants are accepted.
type granter struct {
	block     string
	policy    *exchange.Policy
	federated bool
	disabled  bool
}

func (o *Options) checkTrust(c *checker) {
	seen := map[[2]string]bool{}
	enter := func(kind, name string) {
		c.block = Block(kind, name)
		c.refuse(name == "", "", "it has no name; is a variable unset?")
		c.refuse(seen[[2]string{kind, name}], "", "it is given twice; join the two blocks")
		seen[[2]string{kind, name}] = true
	}
	var granters []granter
	for _, issuer := range o.Issuers {
		enter("issuer", issuer.EntityID)
		c.refuse(!issuer.Disabled && issuer.Certificates == nil && issuer.Metadata == "" && issuer.HMACSecret == "", "",
			"it has no keys; add `certificate <file>`, `metadata <file or URL>` or `hmac_secret <secret>`")
		issuer.check(c, issuer.Metadata, o.Mode())
		granters = append(granters, granter{c.block, &issuer.Policy, false, issuer.Disabled})
	}
	for _, f := range o.Federations {
		enter("federation", f.Metadata)
		c.refuse(!f.Disabled && urls.IsURL(f.Metadata) && f.SignedBy == nil, "", "a federation at a URL needs `signed_by <file>`, with the certificate that its operator publishes")
		c.refuse(f.MDQ && !urls.IsURL(f.Metadata) && !HasPlaceholder(f.Metadata), "mdq", "`mdq` needs the URL of the service, not a file")
		c.refuse(f.Only != nil && len(f.Only) == 0, "only", "`only` is empty; remove it to trust every member")
		c.refuse((f.Clients != nil || f.SelfIssued) && f.Only == nil, "",
			"with `clients` or `self_issued`, any member could pass as a client; add `only <entity ID>`, or give that IdP its own `issuer` block")
		f.check(c, f.Metadata, o.Mode())
		granters = append(granters, granter{c.block, &f.Policy, true, f.Disabled})
	}
	signers := len(granters)
	for _, client := range o.Clients {
		enter("client", client.ID)
		signs := client.Certificates != nil || client.HMACSecret != ""
		c.refuse(!signs && !client.Disabled && client.Secrets == nil && client.UpstreamSecret == "" && client.GrantTypes == nil, "",
			"it is empty; add `certificate <file>`, `hmac_secret <secret>`, `secret <secret>`, `upstream_secret <secret>` or `grant_types <type>`")
		c.refuse(client.GrantTypes != nil && len(client.GrantTypes) == 0 || slices.Contains(client.GrantTypes, ""), "grant_types",
			"`grant_types` is empty or has an empty value; is a variable unset?")
		c.refuse(client.Secrets != nil && len(client.Secrets) == 0 || slices.Contains(client.Secrets, ""), "secret",
			"`secret` is empty or has an empty value; is a variable unset?")
		checkUpstreamAuth(c, "upstream_secret", client.ID, client.UpstreamAuth)
		if signs || client.Disabled {
			signers++
		}
	}
	c.block = ""
	c.refuse(signers == 0, "", "nobody is trusted; add `issuer <entity ID> { certificate <file> }`")
	checkApart(c, slices.DeleteFunc(granters, func(g granter) bool { return g.policy.NoGrants }))
}

// checkApart keeps two issuers from naming each other's users by accident. A disabled
// one names nobody, but its prefix stays its own.
func checkApart(c *checker, granters []granter) {
	enabled := len(slices.DeleteFunc(slices.Clone(granters), func(g granter) bool { return g.disabled }))
	// In this order, a prefix stands just before those that begin with it.
	slices.SortStableFunc(granters, func(a, b granter) int { return cmp.Compare(a.policy.SubjectPrefix, b.policy.SubjectPrefix) })
	for i, g := range granters {
		if g.federated || g.disabled || g.policy.Subjects != nil || enabled == 1 && g.policy.SubjectPrefix == "" {
			continue
		}
		c.block = g.block
		prefix := g.policy.SubjectPrefix
		c.refuse(prefix == "", "", "more than one issuer may grant, so this one could name another's users; "+
			"add `subjects <pattern>` or `subject_prefix <text>`, or `subjects *` if that is meant")
		for _, j := range []int{i - 1, i + 1} {
			c.refuse(j >= 0 && j < len(granters) && strings.HasPrefix(granters[j].policy.SubjectPrefix, prefix), "subject_prefix",
				"another issuer's subject_prefix begins with %q too, so this one could name its users; make them differ, or add `subjects <pattern>`", prefix)
		}
	}
}

func (r *Rules) check(c *checker, metadata string, mode exchange.Mode) {
	if r.Disabled {
		return // None of its rules is applied, and none may stand in the way of cutting it off.
	}
	if urls.IsURL(metadata) && !HasPlaceholder(metadata) {
		err := urls.CheckSource(metadata, r.SignedBy != nil)
		c.refuse(err != nil, "metadata", "metadata %s: %v", urls.Display(metadata), err)
	}
	for _, o := range []setting{{"signed_by", r.SignedBy != nil}, {"ca", r.CA != nil}, {"refresh", r.Refresh != 0}} {
		c.refuse(o.set && metadata == "", o.name, "`%s` is about metadata; add `metadata <file or URL>`, or remove it", o.name)
	}
	c.refuse(r.Refresh != 0 && time.Duration(r.Refresh) < time.Second, "refresh", "refresh must be 1s or more")
	for _, name := range r.Accept {
		c.refuse(!slices.Contains(leniencies[:], name), "accept", "%q cannot be accepted; write one of %s", name, strings.Join(leniencies[:], ", "))
	}
	checkTimes(c, r.ClockSkew, r.MaxLifetime)
	// An empty list would be no rule at all, which is the opposite of what it says.
	for _, list := range []struct {
		name   string
		values []string
	}{
		{"audience", r.Audiences}, {"recipient", r.Recipients}, {"subjects", r.Subjects}, {"clients", r.Clients},
		{"presenters", r.Presenters}, {"authn_context", r.AuthnContexts}, {"scopes", r.Scopes}, {"signed_by", r.SignedBy},
	} {
		c.refuse(list.values != nil && len(list.values) == 0 || slices.Contains(list.values, ""), list.name, "`%s` is empty or has an empty value; is a variable unset?", list.name)
	}
	c.refuse(mode == exchange.AuthorizationCode && !r.NoGrants && r.Subjects == nil && r.SubjectPrefix == "", "",
		"with `forward authorization_code` it could log in under any name; add `subjects <pattern>` or `subject_prefix <text>`")
	c.refuse(r.NoGrants && r.Clients == nil && !r.SelfIssued, "no_grants", "with `no_grants` and no clients it can do nothing; add `clients <client ID>`")
	for _, requirement := range r.Require {
		c.refuse(requirement.Attribute == "", "require", "`require` needs the name of an attribute")
	}
	for _, name := range r.Scopes {
		checkScope(c, "scopes", name)
	}
	for _, rule := range r.ScopeRules {
		checkScope(c, "scope", rule.Scope)
		c.refuse(rule.Attribute == "" || len(rule.Values) == 0, "scope", "write `scope <scope> <attribute> <value>...`")
	}
	r.checkAttributes(c, mode)
}

func (r *Rules) checkAttributes(c *checker, mode exchange.Mode) {
	for _, split := range r.Splits {
		c.refuse(split.Attribute == "" || split.Separator == "", "split", "write `split <attribute> <separator>`, such as `split groups ,`")
	}
	for _, filter := range r.AttributeValues {
		c.refuse(len(filter.Patterns) == 0 || slices.Contains(filter.Patterns, ""), "attribute_values", "`attribute_values` has no pattern, or an empty one; is a variable unset?")
		c.refuse(!slices.ContainsFunc(r.Attributes, func(a exchange.PassedAttribute) bool { return a.Name == filter.Attribute }), "attribute_values",
			"`attribute_values` narrows %q, which is not passed on; write the Name as in an `attribute` line, or add one", filter.Attribute)
	}
	for _, attribute := range r.Attributes {
		claim := cmp.Or(attribute.Claim, attribute.Name)
		c.refuse(attribute.Name == "", "attribute", "`attribute` needs the name of an attribute")
		c.refuse((mode == exchange.JWTBearer || mode == exchange.Password) && exchange.ReservedClaim(claim), "attribute",
			"the claim %q is the JWT's own; pass the attribute under another, as in `attribute %s idp_%s`", claim, attribute.Name, claim)
	}
}

func checkScope(c *checker, option, name string) {
	c.refuse(!scope.Valid(name), option, "%q is not one scope; write each as a word of its own, in printable ASCII", name)
}
