// Package handoff takes a decision in, and gives the upstream's request out.
// Each way to tell the upstream what was verified is a Mode, in a file of its own.
package handoff

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Mode is a way to tell the upstream what was verified.
type Mode interface {
	// Translate returns what stands for the assertions in the token request. It
	// runs once they are claimed, and may first make requests of its own through
	// upstream. A refusal gives the claim back, unless the Fields say Spent.
	Translate(ctx context.Context, decision Decision, upstream Upstream) (Fields, *oauth.Refusal)
}

// Check returns why a mode cannot hand a decision off, or nil. It comes before
// the claim, and only a mode with rules of its own has anything to say.
func Check(mode Mode, decision Decision) *oauth.Refusal {
	if picky, ok := mode.(interface{ check(Decision) *oauth.Refusal }); ok {
		return picky.check(decision)
	}
	return nil
}

// Upstream passes a request of a mode's own towards the authorization server.
type Upstream = func(http.ResponseWriter, *http.Request) error

// Fields are parameters and headers. Each replaces any of its name in the
// request, and one with no values removes it.
type Fields struct {
	Form   url.Values
	Header http.Header
	// Spent means that the upstream has already issued something for the
	// assertions, so that their claim must stay whatever follows.
	Spent bool
}

// Decision is all that the upstream is to be told.
type Decision struct {
	// Grant is nil unless the request has a SAML grant.
	Grant *Grant
	// ClientID is the client that the token is for, verified or not. It may be empty.
	ClientID string
	// Client is a verified client for which the mode must vouch, or nil.
	Client *Client
	// Credentials, unless nil, are sent for the client in every mode.
	Credentials *Credentials
	// Private are texts that must not be logged, if the upstream quotes them.
	Private []string
}

// Grant is a verified grant, as the policy lets the upstream see it.
type Grant struct {
	Subject, SubjectFormat string
	SubjectQualifier       string
	Issuer, AssertionID    string
	Expires                time.Time
	Authentication         validate.Authentication
	Attributes             map[string][]string // by claim
	Scope                  string              // empty if there is none
}

// Client is a verified client. Issuer and Expires are those of the assertion
// that authenticated it.
type Client struct {
	ID, Issuer string
	Expires    time.Time
}

// Credentials are those of a client of the upstream. A public client has no Secret.
type Credentials struct {
	ID, Secret string
	InForm     bool // as client_secret, and not by HTTP Basic
	Raw        bool // in HTTP Basic as they are, for a server that does not decode them
	// StandIn is whether they are those of `upstream_client`, and not the caller's own.
	StandIn bool
}

// Outgoing is the token request for the upstream. Beside a refusal, it has no Request.
type Outgoing struct {
	Request *http.Request
	Spent   bool       // as in Fields
	Form    url.Values // its body

	ours    []string // the secrets that we added
	code    string   // that of our login
	basic   string   // the HTTP Basic credentials that we added
	private []string // as in Decision
}

// Build returns the token request for the upstream, at path. No XML is left in
// it, and the form is encoded afresh.
func Build(
	mode Mode, request form.Request, decision Decision, path *url.URL, upstream Upstream,
) (Outgoing, *oauth.Refusal) {
	fields, refused := mode.Translate(request.HTTP.Context(), decision, upstream)
	if refused != nil {
		return Outgoing{Spent: fields.Spent}, refused
	}
	out := request.HTTP.Clone(request.HTTP.Context())
	parameters := withoutAssertions(request)
	if decision.Grant != nil && decision.Grant.Scope != "" {
		parameters.Set("scope", decision.Grant.Scope)
	}
	if decision.Grant != nil {
		// The guard cannot read the XML with which some servers answer a caller that takes it.
		out.Header.Set("Accept", "application/json")
	}
	var basic string
	if decision.Credentials != nil {
		decision.Credentials.addTo(out, parameters)
		basic = strings.TrimPrefix(out.Header.Get("Authorization"), "Basic ")
	}
	maps.Copy(parameters, fields.Form)
	maps.Copy(out.Header, fields.Header)

	out.URL.Path = path.Path
	out.URL.RawPath = path.RawPath
	out.RequestURI = out.URL.RequestURI()
	setBody(out, request.Body, parameters.Encode())
	return Outgoing{
		Request: out, Spent: fields.Spent, Form: parameters,
		ours: secretsIn(fields, decision.Credentials), code: fields.Form.Get("code"),
		basic: basic, private: decision.Private,
	}, nil
}

// setBody puts a form in the place of the caller's body, and removes all that told of that body.
func setBody(out *http.Request, original body.Body, encoded string) {
	out.Body = original.Outgoing(encoded)
	out.GetBody = nil // With one, net/http could send the request twice.
	out.ContentLength = int64(len(encoded))
	out.TransferEncoding = nil
	out.Trailer = nil
	out.Form = nil
	out.PostForm = nil
	outdated := [...]string{
		"Accept-Encoding", "Content-Encoding", "Content-Digest", "Content-Md5", "Digest",
		"Expect", "Trailer", "Upgrade",
	}
	for _, name := range outdated {
		out.Header.Del(name)
	}
	out.Header.Set("Content-Type", oauth.FormType)
	out.Header.Set("Content-Length", strconv.Itoa(len(encoded)))
}

func withoutAssertions(request form.Request) url.Values {
	parameters := maps.Clone(request.Form)
	if request.Grant != nil {
		parameters.Del("assertion")
		// MSAL sends the user's password beside the assertion.
		parameters.Del("username")
		parameters.Del("password")
	}
	if request.TokenExchange {
		parameters.Del("subject_token")
		parameters.Del("subject_token_type")
		parameters.Del("requested_token_type")
	}
	if request.ClientAssertion != nil {
		parameters.Del("client_assertion")
		parameters.Del("client_assertion_type")
	}
	return parameters
}

// addTo puts the credentials in the place of the caller's own.
func (c *Credentials) addTo(out *http.Request, parameters url.Values) {
	out.Header.Del("Authorization")
	parameters.Del("client_secret")
	switch {
	case c.Secret == "":
		parameters.Set("client_id", c.ID)
	case c.InForm:
		parameters.Set("client_id", c.ID)
		parameters.Set("client_secret", c.Secret)
	case c.Raw:
		out.SetBasicAuth(c.ID, c.Secret)
	default:
		// Both are form-encoded first (RFC 6749 §2.3.1).
		out.SetBasicAuth(url.QueryEscape(c.ID), url.QueryEscape(c.Secret))
	}
}
