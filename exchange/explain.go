package exchange

import (
	"bytes"
	"cmp"
	"context"
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Question is a request to judge without sending it.
type Question struct {
	// Input is an assertion's XML, its base64, or a captured form body.
	Input []byte
	// AsClient judges a client assertion, and ignores a form's grant.
	AsClient bool
	// ClientID and Scope stand for those parameters, and override a form's.
	ClientID, Scope string
	// Endpoint is the URL that it is sent to; the token endpoint if empty.
	Endpoint string
	From     netip.Addr
}

// Explanation is the verdict on a Question, with every rule behind it.
type Explanation struct {
	Accepted bool            `json:"accepted"`
	Reason   validate.Reason `json:"reason"`
	// Verified is whether a good signature covers the four fields below.
	Verified   bool                `json:"verified"`
	Issuer     string              `json:"issuer"`
	Subject    string              `json:"subject"`
	Scope      string              `json:"scope"`
	Attributes map[string][]string `json:"attributes"`
	Checks     []validate.Check    `json:"checks"`
	Notes      []string            `json:"notes,omitempty"`
}

var capturedForm = regexp.MustCompile(`(^|&)(grant_type|assertion|client_assertion|client_assertion_type|SAMLResponse)=`)

// Explain runs the code of Serve up to the replay store, which it leaves alone.
func (x *Exchange) Explain(ctx context.Context, question Question) *Explanation {
	endpoint := x.routes.token
	if address, err := url.Parse(question.Endpoint); err == nil && question.Endpoint != "" {
		endpoint = cmp.Or(x.routes.endpoints[foldPath(address.Path)], endpoint)
	}
	a := x.newAttempt(ctx, endpoint, question.From)
	a.explain = true
	if q, refused := a.readQuestion(question); refused != nil {
		a.rule("request", "", refused)
	} else {
		a.authorize(q)
	}
	e := &Explanation{
		Accepted: a.refused == nil, Verified: a.record.Verified, Scope: a.record.Scope,
		Attributes: map[string][]string{}, Checks: a.checks, Notes: a.record.Notes,
	}
	if a.refused != nil {
		e.Reason = a.refused.Reason
	}
	if v := cmp.Or(a.grant, a.client); v != nil {
		e.Issuer, e.Subject = v.Issuer, cmp.Or(a.subject, v.Subject)
		if v.Attributes != nil {
			e.Attributes = v.Attributes
		}
	}
	return e
}

func (a *attempt) readQuestion(question Question) (*request, *refusal) {
	decoded, _, _ := xmltree.Unicode(question.Input)
	text := string(bytes.TrimSpace(decoded))
	assertion := &presented{encoded: text}
	q := &request{form: url.Values{}, grant: assertion}
	if question.AsClient {
		q.grant, q.client = nil, assertion
	}
	size := len(text)
	switch {
	case text == "":
		return nil, invalidRequest.refuse(missingParameter, "the input is empty or cannot be read as text")
	case strings.HasPrefix(text, "<") || strings.ContainsFunc(text, func(r rune) bool { return r < '\t' || r == '\ufffd' }):
		assertion.xml, size = question.Input, len(question.Input)*4/3
	case capturedForm.MatchString(text):
		form, refused := parseForm(text, false)
		if refused != nil {
			return nil, refused
		}
		// As a browser posts it, or as a token request.
		if assertion.encoded = form.Get("SAMLResponse"); assertion.encoded == "" {
			if q, refused = a.interpret(form, ""); refused != nil {
				return nil, refused
			}
		}
	}
	if int64(size) > a.config.MaxBody {
		return nil, a.tooLarge()
	}
	if question.AsClient {
		if q.grant = nil; q.client == nil {
			return nil, missing("client_assertion")
		}
	}
	for name, value := range map[string]string{"client_id": question.ClientID, "scope": question.Scope} {
		if value != "" {
			q.form.Set(name, value)
		}
	}
	return q, nil
}
