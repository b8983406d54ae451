package config

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/ascii"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/glob"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

var (
	regexpLike = regexp.MustCompile(`^\^|^\.[*+]|\\\.`)
	// commaList is two addresses or patterns in one. A distinguished name has commas too.
	commaList = regexp.MustCompile(`^[^=]*@[^=]*,[^=]*@`)
	// anyPlaceholder also knows Entra ID's, in the entity ID of its common metadata.
	anyPlaceholder = regexp.MustCompile(`\{(?:(?:env|file|http|system|time)\.[^{}]+|tenantid)\}`)
)

// expanded are the JSON names of the options that take {env.NAME} and {file.PATH}.
var expanded = [...]string{
	"decryption_keys", "hash_subject_key", "certificates", "metadata", "hmac_secret", "signed_by", "ca", "upstream_secret", "secret", "secrets", "keys",
	"replay.path", "replay.url", "addresses", "username", "password", "sentinel_username", "sentinel_password", "client_certificate", "client_key",
}

// Doubts returns what loads, but can hardly be meant. Each names its block.
func (o *Options) Doubts() []string {
	var all []string
	sharesKeys := len(o.DecryptionKeys) > 0 && (len(o.Issuers) > 1 || len(o.Federations) > 0)
	add := func(block string, rules *Rules, federated bool) {
		if rules.Disabled {
			return
		}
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
	if o.KeepRefreshToken && o.UpstreamClient != nil {
		all = append(all, "with `keep_refresh_token`, a partner that names no client gets a refresh token of `upstream_client`, "+
			"which only that client can redeem; give each such partner a client of its own, or remove `keep_refresh_token`")
	}
	return slices.Concat(all, o.overlaps(), o.grantTypeDoubts(), o.unexpanded())
}

// overlaps names each issuer that can name a user of an earlier one, unless a prefix or `subjects *` says that this is meant.
func (o *Options) overlaps() []string {
	issuers := slices.DeleteFunc(slices.Clone(o.Issuers), func(i *Issuer) bool {
		return i.Disabled || i.NoGrants || i.SubjectPrefix != "" || slices.Contains(i.Subjects, "*")
	})
	var all []string
	for i, issuer := range issuers {
		for _, earlier := range issuers[:i] {
			if own, theirs, found := sharedPattern(issuer.Subjects, earlier.Subjects); found {
				all = append(all, fmt.Sprintf("%s: its `subjects` %q overlaps %q of %s, so each can get tokens for the other's users; "+
					"narrow one, or give one a `subject_prefix`, or `subjects *` if that is meant",
					Block("issuer", issuer.EntityID), own, theirs, Block("issuer", earlier.EntityID)))
				break
			}
		}
	}
	return all
}

func sharedPattern(first, second []string) (a, b string, found bool) {
	for _, a := range first {
		for _, b := range second {
			if glob.Overlap(a, b) {
				return a, b, true
			}
		}
	}
	return "", "", false
}

// vouchedClients are the IDs of the clients that an assertion can authenticate, each once.
func (o *Options) vouchedClients() []string {
	var ids []string
	for _, client := range o.Clients {
		if client.Certificates != nil || client.HMACSecret != "" {
			ids = append(ids, client.ID)
		}
	}
	for _, issuer := range o.Issuers {
		ids = append(ids, issuer.Clients...)
		if issuer.SelfIssued {
			ids = append(ids, issuer.EntityID)
		}
	}
	for _, federation := range o.Federations {
		ids = append(ids, federation.Clients...)
		if federation.SelfIssued {
			ids = append(ids, federation.Only...)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (o *Options) grantTypeDoubts() []string {
	const samlGrant = "urn:ietf:params:oauth:grant-type:saml2-bearer"
	var all []string
	vouched := o.vouchedClients()
	limited := map[string]bool{}
	for _, client := range o.Clients {
		limited[client.ID] = client.GrantTypes != nil || client.Disabled
		block := Block("client", client.ID)
		if client.GrantTypes != nil && client.Secrets == nil && !slices.Contains(vouched, client.ID) {
			all = append(all, block+": `grant_types` has no effect, because it holds only when Caddy authenticates the client, "+
				"and no assertion can; add `secret`, or limit the client at the upstream")
		}
		for _, name := range client.GrantTypes {
			if strings.Contains(name, ",") || name == "saml2-bearer" {
				all = append(all, fmt.Sprintf("%s: no caller asks for the grant type %q; write each in full, "+
					"with spaces between, as in `grant_types client_credentials %s`", block, name, samlGrant))
			}
		}
	}
	for _, id := range vouched {
		if o.Mode() == exchange.Password && !limited[id] {
			all = append(all, fmt.Sprintf("%s: with `forward password`, it can send a password grant of its own for any user, "+
				"and Caddy will vouch for it; add `grant_types %s` to its `client` block", Block("client", id), samlGrant))
		}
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
		doubt(strings.HasPrefix(name, "@") || strings.HasPrefix(name, ".") && !strings.Contains(name, "*"),
			"`subjects %s` matches only that very text; write `subjects *%s`", phrase.Word(pattern), name)
		doubt(regexpLike.MatchString(name), "`subjects` takes no regular expression, and * is its only wildcard, so %q matches nobody", pattern)
	}
	scopes := slices.Clone(r.Scopes)
	for _, rule := range r.ScopeRules {
		scopes = append(scopes, rule.Scope)
	}
	for _, name := range scopes {
		doubt(strings.Contains(name, ","), "%q is one scope, comma and all; separate scopes by spaces, as in `scopes read write`", name)
	}
	for _, name := range slices.Concat(r.Subjects, r.Clients, r.Presenters, r.Audiences, r.Recipients, r.AuthnContexts) {
		doubt(strings.HasSuffix(name, ",") || commaList.MatchString(name), "the comma in %q is a part of the value; separate values by spaces", name)
	}
	for _, requirement := range r.Require {
		name, value, joined := strings.Cut(requirement.Attribute, "=")
		doubt(joined && !strings.Contains(name, "?"), "`require` looks for an attribute named %q; write `require %s %s`", requirement.Attribute, name, value)
		doubt(len(requirement.Values) > 0 && strings.Trim(requirement.Values[0], "=") == "", "`require` takes no = sign; write `require %s <value>`", requirement.Attribute)
	}
	for _, attribute := range r.Attributes {
		doubt((mode == exchange.JWTBearer || mode == exchange.Password) && strings.EqualFold(cmp.Or(attribute.Claim, attribute.Name), "saml_qualifier"),
			"the attribute %q takes the claim saml_qualifier, which otherwise has the NameQualifier; pass it under another", attribute.Name)
	}
	return all
}

// unexpanded finds the placeholders in any other option.
func (o *Options) unexpanded() (doubts []string) {
	var walk func(parent, name string, value any)
	walk = func(parent, name string, value any) {
		if slices.Contains(expanded[:], name) || slices.Contains(expanded[:], parent+"."+name) {
			return
		}
		switch value := value.(type) {
		case string:
			if found := anyPlaceholder.FindString(value); found != "" {
				doubts = append(doubts, fmt.Sprintf("the placeholder %s in %s is not expanded, and stands for that very text; write the value, or {$NAME} in a Caddyfile", found, name))
			}
		case []any:
			for _, item := range value {
				walk(parent, name, item)
			}
		case map[string]any:
			for _, key := range slices.Sorted(maps.Keys(value)) {
				walk(name, key, value[key])
			}
		}
	}
	var whole any
	encoded, _ := json.Marshal(o) // they came from JSON
	_ = json.Unmarshal(encoded, &whole)
	walk("", "", whole)
	return doubts
}
