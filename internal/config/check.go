package config

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
)

// maxDecryptionKeys bounds the private-key operations that an unauthenticated caller can cause.
const maxDecryptionKeys = 4

// Mistake is a fault in the options. Block and Option are spelled as in a
// Caddyfile, so that its parser can find the line.
type Mistake struct {
	Block, Option, Text string
}

func (m *Mistake) Error() string {
	if m.Block == "" {
		return m.Text
	}
	return m.Block + ": " + m.Text
}

// checker keeps the first mistake.
type checker struct {
	block string
	first *Mistake
}

func (c *checker) refuse(wrong bool, option, format string, args ...any) {
	if wrong && c.first == nil {
		c.first = &Mistake{c.block, option, fmt.Sprintf(format, args...)}
	}
}

// Check returns the first mistake in the options, or nil.
func (o *Options) Check() *Mistake {
	if slices.Contains(o.Issuers, nil) || slices.Contains(o.Federations, nil) || slices.Contains(o.Clients, nil) {
		return &Mistake{Text: "an issuer, federation or client is null"}
	}
	c := &checker{}
	o.checkSite(c)
	o.checkTrust(c)
	if o.Forward != nil {
		o.Forward.check(c)
	}
	if o.Replay != nil {
		o.Replay.check(c)
	}
	return c.first
}

func isWebURL(text string) bool {
	address, err := url.Parse(text)
	return err == nil && address.Host != "" && (address.Scheme == "https" || address.Scheme == "http") && !strings.ContainsAny(text, ` "\{}`)
}

func (o *Options) checkSite(c *checker) {
	c.refuse(len(o.TokenEndpoints) == 0, "", "there is no token endpoint; add `token_endpoint https://as.example.com/oauth/token`")
	for _, address := range o.TokenEndpoints {
		c.refuse(!isWebURL(address), "token_endpoint", "token_endpoint %q is not a full URL; write it as clients do, such as https://as.example.com/oauth/token", address)
	}
	for _, address := range o.ClientEndpoints {
		c.refuse(!isWebURL(address), "client_endpoint", "client_endpoint %q is not a full URL; write it as clients do, such as https://as.example.com/oauth/revoke", address)
	}
	for _, path := range o.Paths {
		c.refuse(!strings.HasPrefix(path, "/") || strings.Contains(path, "*"), "path", "path %q must begin with a slash and have no wildcard, such as /token", path)
	}
	c.refuse(o.BasePath != "" && (o.BasePath[0] != '/' || strings.ContainsAny(o.BasePath, "*?#{}% ")), "base_path",
		"base_path %q must be a plain path that begins with a slash, such as /tenant/saml-bearer", o.BasePath)
	c.refuse(slices.Contains(o.Audiences, ""), "audience", "an audience is empty; is a variable unset?")
	checkTimes(c, o.ClockSkew, o.MaxLifetime)
	c.refuse(o.MaxTokenLifetime < 0, "max_token_lifetime", "max_token_lifetime is negative; write a duration such as 1h")
	c.refuse(o.MaxBody < 0 || o.MaxBody > 1<<30, "max_body", "max_body must be between 1 byte and 1GiB, such as 1MiB")
	c.refuse(len(o.DecryptionKeys) > maxDecryptionKeys, "decryption_key", "there are more than %d decryption keys; remove those of past rollovers", maxDecryptionKeys)
	c.refuse(o.ErrorURI != "" && !isWebURL(o.ErrorURI), "error_uri", "error_uri %q is not a full URL, such as https://example.com/help", o.ErrorURI)
	c.refuse(o.HashSubjectKey != "" && !o.HashSubject, "hash_subject", "hash_subject_key needs hash_subject")
	if client := o.UpstreamClient; client != nil {
		c.refuse(client.ID == "", "upstream_client", "upstream_client has no client ID")
		checkUpstreamAuth(c, "upstream_client", client.ID, client.Auth)
	}
}

func checkTimes(c *checker, clockSkew *caddy.Duration, maxLifetime caddy.Duration) {
	c.refuse(clockSkew != nil && *clockSkew < 0, "clock_skew", "clock_skew is negative; write a duration such as 2m")
	c.refuse(maxLifetime < 0, "max_lifetime", "max_lifetime is negative; write a duration such as 2h")
}

type setting struct {
	name string
	set  bool
}

func (r *Replay) check(c *checker) {
	c.block = "replay"
	store := cmp.Or(r.Store, "file")
	c.refuse(store != "file" && store != "memory" && store != "redis", "", "%q is not a store; write file, memory or redis", store)
	c.refuse(r.Timeout < 0 || r.MaxEntries < 0 || r.Wait < 0, "", "timeout, max_entries and wait cannot be negative")
	c.refuse(r.Path != "" && store != "file", "", "only the file store has a path")
	c.refuse(r.MaxEntries != 0 && store != "memory", "max_entries", "`max_entries` is for `replay memory`")
	c.refuse(r.URL == "" && store == "redis", "", "Redis needs a URL; write `replay redis redis://127.0.0.1:6379`")
	for _, o := range []setting{
		{"url", r.URL != ""}, {"address", r.Addresses != nil}, {"sentinel", r.Sentinel != ""}, {"cluster", r.Cluster},
		{"username", r.Username != ""}, {"password", r.Password != ""}, {"ca", r.CA != nil}, {"prefix", r.Prefix != ""},
		{"client_certificate", r.ClientCertificate != ""}, {"tls_server_name", r.TLSServerName != ""}, {"wait", r.Wait != 0},
	} {
		c.refuse(o.set && store != "redis", o.name, "`%s` is for `replay redis <url>`", o.name)
	}
	c.refuse(r.Sentinel != "" && r.Cluster, "cluster", "write either `sentinel` or `cluster`")
	c.refuse(r.Addresses != nil && r.Sentinel == "" && !r.Cluster, "address", "`address` needs `sentinel <master>` or `cluster`")
	c.refuse(r.SentinelUsername+r.SentinelPassword != "" && r.Sentinel == "", "", "a Sentinel's credentials need `sentinel <master>`")
	c.refuse((r.ClientCertificate == "") != (r.ClientKey == ""), "client_certificate", "a client certificate and its key go together")
}
