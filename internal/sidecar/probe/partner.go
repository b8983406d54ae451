package probe

import (
	"encoding/base64"
	"net/http"
	"net/url"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
)

const (
	samlGrant  = "urn:ietf:params:oauth:grant-type:saml2-bearer"
	samlClient = "urn:ietf:params:oauth:client-assertion-type:saml2-bearer"
)

// secretWay is a way to send a client's secret.
type secretWay string

// The ways, in words that follow "the secret".
const (
	byBasic    secretWay = "by HTTP Basic"
	byRawBasic secretWay = "by HTTP Basic that is not form-encoded"
	inForm     secretWay = "in the form"
)

// mint signs an assertion that is issued now.
func (p prober) mint(a mint.Assertion) []byte {
	a.Now = p.Config.Now()
	xml, _ := a.Sign(p.Key, p.Certificate) // Run has tried the key.
	return xml
}

// bare is the request for a grant, with no client in it.
func (p prober) bare(grant []byte) request {
	r := request{
		form:   url.Values{"grant_type": {samlGrant}, "assertion": {base64.RawURLEncoding.EncodeToString(grant)}},
		header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}},
	}
	if p.Scope != "" {
		r.form.Set("scope", p.Scope)
	}
	return r
}

// good is what a partner would send for a grant.
func (p prober) good(grant []byte) request {
	r := p.bare(grant)
	if p.ClientID != "" {
		r.setClient(p.ClientID, p.ClientSecret, p.way)
	}
	p.setClientAssertion(r)
	return r
}

// setClientAssertion sets a new one, if that is how the client proves itself.
func (p prober) setClientAssertion(r request) {
	if p.ClientAssertion != nil {
		r.form.Set("client_assertion_type", samlClient)
		r.form.Set("client_assertion", base64.RawURLEncoding.EncodeToString(p.mint(*p.ClientAssertion)))
	}
}

func (r request) setClient(id, secret string, way secretWay) {
	basic := &http.Request{Header: r.header}
	switch {
	case secret == "":
		r.form.Set("client_id", id)
	case way == inForm:
		r.form.Set("client_id", id)
		r.form.Set("client_secret", secret)
	case way == byRawBasic:
		basic.SetBasicAuth(id, secret)
	default:
		basic.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret))
	}
}

// ways are those that differ for this client, the standard one first.
func (p prober) ways() []secretWay {
	switch both := p.ClientID + p.ClientSecret; {
	case p.ClientSecret == "":
		return []secretWay{byBasic}
	case url.QueryEscape(both) == both:
		return []secretWay{byBasic, inForm}
	}
	return []secretWay{byBasic, byRawBasic, inForm}
}
