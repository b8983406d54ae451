package samlbearer

import (
	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	g "github.com/caddysamlbearer/caddy-saml-bearer/internal/config/grammar"
)

func init() {
	httpcaddyfile.RegisterDirective("saml_bearer", func(h httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
		handler := new(Handler)
		if err := handler.UnmarshalCaddyfile(h.Dispenser); err != nil {
			return nil, err
		}
		return h.NewRoute(nil, handler), nil
	})
	// Just before reverse_proxy, a `handle { reverse_proxy }` would bypass us.
	httpcaddyfile.RegisterDirectiveOrder("saml_bearer", httpcaddyfile.Before, "invoke")
}

// UnmarshalCaddyfile reads the saml_bearer directive. The smallest is below;
// docs/configuration.md has every option.
//
//	saml_bearer {
//		token_endpoint https://as.example.com/oauth/token
//		issuer https://idp.example.com {
//			certificate idp.pem
//		}
//	}
func (h *Handler) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next() // the directive's name
	if d.NextArg() {
		return d.Errf("saml_bearer takes no matcher or argument, because it must see every path to remove forged headers; "+
			"remove %q, and name the endpoint with `token_endpoint <url>` in its block", d.Val())
	}
	parser := g.NewParser(d, homes()...)
	if err := parser.Block("", siteOptions(&h.Options)); err != nil {
		return err
	}
	if mistake := h.Check(); mistake != nil {
		return parser.Locate(mistake.Block, mistake.Option, mistake)
	}
	return nil
}

func homes() []g.Home {
	return []g.Home{
		{Name: "the `saml_bearer` block itself", Options: siteOptions(new(config.Options))},
		{Name: "an `issuer` block", Options: issuerOptions(new(config.Issuer))},
		{Name: "a `federation` block", Options: federationOptions(new(config.Federation))},
		{Name: "a `client` block", Options: clientOptions(new(config.Client))},
		{Name: "the `forward` block", Options: forwardOptions(new(config.Forward))},
		{Name: "the `replay` block", Options: replayOptions(new(config.Replay))},
		{Name: "the site's block, after `saml_bearer`", Options: []g.Option{g.Flag("reverse_proxy", new(bool))}},
	}
}

func siteOptions(o *config.Options) []g.Option {
	return []g.Option{
		g.List("token_endpoint <url>...", &o.TokenEndpoints),
		g.List("client_endpoint <url>...", &o.ClientEndpoints),
		g.List("path <path>...", &o.Paths),
		g.Text("base_path <path>", &o.BasePath),
		g.Flag("check_host", &o.CheckHost),
		g.List("audience <name>...", &o.Audiences),
		g.Text("client_assertion_audience <name>", &o.ClientAssertionAudience),
		g.Flag("token_exchange", &o.TokenExchange),
		clockSkew(&o.ClockSkew),
		g.Duration("max_lifetime <duration>", &o.MaxLifetime),
		g.Size("max_body <size>", &o.MaxBody),
		g.List("decryption_key <file>...", &o.DecryptionKeys),
		g.Flag("strict", &o.Strict),
		g.Flag("allow_plain_http", &o.AllowPlainHTTP),
		g.Flag("verbose_errors", &o.VerboseErrors),
		g.Text("error_uri <url>", &o.ErrorURI),
		g.Once("hash_subject [<secret>]", func(args []string) error {
			o.HashSubject, o.HashSubjectKey = true, optional(args, 0)
			return nil
		}),
		g.Block("issuer <entity ID>", true, func(args []string) (string, []g.Option) {
			issuer := &config.Issuer{EntityID: args[0]}
			o.Issuers = append(o.Issuers, issuer)
			return config.Block("issuer", args[0]), issuerOptions(issuer)
		}),
		g.Block("federation <file or URL>", true, func(args []string) (string, []g.Option) {
			federation := &config.Federation{Metadata: args[0]}
			o.Federations = append(o.Federations, federation)
			return config.Block("federation", args[0]), federationOptions(federation)
		}),
		g.Block("client <client ID>", true, func(args []string) (string, []g.Option) {
			client := &config.Client{ID: args[0]}
			o.Clients = append(o.Clients, client)
			return config.Block("client", args[0]), clientOptions(client)
		}),
		g.Block("forward <headers|jwt_bearer|password|authorization_code>", false, func(args []string) (string, []g.Option) {
			o.Forward = &config.Forward{Mode: exchange.Mode(args[0])}
			return "forward", forwardOptions(o.Forward)
		}),
		g.Once("upstream_client <client ID> [<secret> [basic|basic_raw|post]]", func(args []string) error {
			o.UpstreamClient = &config.UpstreamClient{ID: args[0], Secret: optional(args, 1), Auth: optional(args, 2)}
			return nil
		}),
		g.Flag("keep_refresh_token", &o.KeepRefreshToken),
		g.Duration("max_token_lifetime <duration>", &o.MaxTokenLifetime),
		g.Block("replay <file|memory|redis> [<path or URL>]", false, func(args []string) (string, []g.Option) {
			if o.Replay = (&config.Replay{Store: args[0]}); args[0] == "redis" {
				o.Replay.URL = optional(args, 1)
			} else {
				o.Replay.Path = optional(args, 1)
			}
			return "replay", replayOptions(o.Replay)
		}),
	}
}

func issuerOptions(i *config.Issuer) []g.Option {
	return append([]g.Option{
		g.List("certificate <file>...", &i.Certificates),
		g.Text("metadata <file or URL>", &i.Metadata),
		g.Text("hmac_secret <secret>", &i.HMACSecret),
	}, ruleOptions(&i.Rules)...)
}

func federationOptions(f *config.Federation) []g.Option {
	return append([]g.Option{
		g.Flag("mdq", &f.MDQ),
		g.List("only <entity ID>...", &f.Only),
	}, ruleOptions(&f.Rules)...)
}

func ruleOptions(r *config.Rules) []g.Option {
	return []g.Option{
		g.Flag("disabled", &r.Disabled),
		g.List("signed_by <file>...", &r.SignedBy),
		g.List("ca <file>...", &r.CA),
		g.Duration("refresh <duration>", &r.Refresh),
		g.List("audience <name>...", &r.Audiences),
		g.List("recipient <url>...", &r.Recipients),
		clockSkew(&r.ClockSkew),
		g.Duration("max_lifetime <duration>", &r.MaxLifetime),
		g.List("accept <leniency>...", &r.Accept),
		g.List("subjects <pattern>...", &r.Subjects),
		g.Text("subject_attribute <name>", &r.SubjectAttribute),
		g.Text("subject_prefix <text>", &r.SubjectPrefix),
		g.Flag("lowercase_subject", &r.LowercaseSubject),
		g.Flag("no_grants", &r.NoGrants),
		g.List("clients <client ID>...", &r.Clients),
		g.Flag("self_issued", &r.SelfIssued),
		g.List("presenters <client ID>...", &r.Presenters),
		g.Each("require <attribute> [<value>...]", func(args []string) {
			r.Require = append(r.Require, exchange.Requirement{Attribute: args[0], Values: args[1:]})
		}),
		g.List("authn_context <class>...", &r.AuthnContexts),
		g.Flag("check_address", &r.CheckAddress),
		g.List("scopes <scope>...", &r.Scopes),
		g.Each("scope <scope> <attribute> <value>...", func(args []string) {
			when := exchange.Requirement{Attribute: args[1], Values: args[2:]}
			r.ScopeRules = append(r.ScopeRules, exchange.ScopeRule{Scope: args[0], Requirement: when})
		}),
		g.Text("scopes_attribute <name>", &r.ScopesAttribute),
		g.Each("attribute <name> [<claim>]", func(args []string) {
			r.Attributes = append(r.Attributes, exchange.PassedAttribute{Name: args[0], Claim: optional(args, 1)})
		}),
		g.Each("attribute_values <attribute> <pattern>...", func(args []string) {
			r.AttributeValues = append(r.AttributeValues, exchange.ValueFilter{Attribute: args[0], Patterns: args[1:]})
		}),
		g.Each("split <attribute> <separator>", func(args []string) {
			r.Splits = append(r.Splits, exchange.Split{Attribute: args[0], Separator: args[1]})
		}),
	}
}

// clockSkew keeps 0s apart from an option that is not given.
func clockSkew(to **caddy.Duration) g.Option {
	return g.Once("clock_skew <duration>", func(args []string) error {
		skew, err := g.ParseDuration(args[0])
		*to = &skew
		return err
	})
}

func clientOptions(c *config.Client) []g.Option {
	return []g.Option{
		g.Flag("disabled", &c.Disabled),
		g.List("certificate <file>...", &c.Certificates),
		g.Text("hmac_secret <secret>", &c.HMACSecret),
		g.List("secret <secret>...", &c.Secrets),
		g.Text("upstream_secret <secret> [basic|basic_raw|post]", &c.UpstreamSecret, &c.UpstreamAuth),
		g.List("grant_types <type>...", &c.GrantTypes),
	}
}

func forwardOptions(f *config.Forward) []g.Option {
	return []g.Option{
		g.Text("grant_type <name>", &f.GrantType),
		g.Text("secret <secret>", &f.Secret),
		g.Text("issuer <iss>", &f.Issuer),
		g.Text("audience <aud>", &f.Audience),
		g.Text("client_audience <aud>", &f.ClientAudience),
		g.Text("client_typ <typ>", &f.ClientTyp),
		g.List("key <file>...", &f.Keys),
		g.Text("algorithm <JWS name>", &f.Algorithm),
		g.Text("jwks_path <path>", &f.JWKSPath),
		g.Text("authorization_endpoint <url>", &f.AuthorizationEndpoint),
		g.Each("redirect_uri <url> [<client ID>...]", func(args []string) {
			f.RedirectURIs = append(f.RedirectURIs, exchange.RedirectURI{URL: args[0], Clients: append([]string(nil), args[1:]...)})
		}),
		g.Text("user_header <name>", &f.UserHeader),
		g.List("strip <name>...", &f.Strip),
		g.List("add_scope <scope>...", &f.AddScopes),
		g.Each("param <name> <value>", func(args []string) {
			if f.Params == nil {
				f.Params = map[string][]string{}
			}
			f.Params[args[0]] = append(f.Params[args[0]], args[1])
		}),
	}
}

func replayOptions(r *config.Replay) []g.Option {
	return []g.Option{
		g.Duration("timeout <duration>", &r.Timeout),
		g.Count("max_entries <number>", 1, &r.MaxEntries),
		g.Text("sentinel <master name>", &r.Sentinel),
		g.Flag("cluster", &r.Cluster),
		g.List("address <host:port>...", &r.Addresses),
		g.Text("username <name>", &r.Username),
		g.Text("password <secret>", &r.Password),
		g.Text("sentinel_username <name>", &r.SentinelUsername),
		g.Text("sentinel_password <secret>", &r.SentinelPassword),
		g.List("ca <file>...", &r.CA),
		g.Text("tls_server_name <name>", &r.TLSServerName),
		g.Text("client_certificate <certificate file> <key file>", &r.ClientCertificate, &r.ClientKey),
		g.Text("prefix <text>", &r.Prefix),
		g.Count("wait <replicas>", 0, &r.Wait),
	}
}

func optional(args []string, index int) string {
	if index < len(args) {
		return args[index]
	}
	return ""
}

var _ caddyfile.Unmarshaler = (*Handler)(nil)
