package exchange

import (
	"cmp"
	"context"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/paste"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Question is a request to judge without sending it.
type Question struct {
	// Input is an assertion's XML, its base64, or a captured form body; or a curl
	// command, HTTP request, HAR file or JSON that holds one.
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
	// Verified is whether a good signature covers the five fields below.
	Verified   bool                `json:"verified"`
	Issuer     string              `json:"issuer"`
	Subject    string              `json:"subject"`
	Scope      string              `json:"scope"`
	Attributes map[string][]string `json:"attributes"`
	// IssueInstant is zero if it could not be read.
	IssueInstant time.Time `json:"issue_instant,omitzero"`
	// Leniencies are the names of those in a Record.
	Leniencies []string         `json:"leniencies,omitempty"`
	Checks     []validate.Check `json:"checks"`
	Notes      []string         `json:"notes,omitempty"`
}

// Explain runs the code of Serve up to the replay store, which it leaves alone.
// Unlike Serve, it goes on past a refusal, so that it can list every rule.
func (x *Exchange) Explain(ctx context.Context, question Question) *Explanation {
	endpoint := x.routes.token
	if address, err := url.Parse(question.Endpoint); err == nil && question.Endpoint != "" {
		endpoint = cmp.Or(x.routes.endpointAt(address.Path), endpoint)
	}
	e := &Explanation{Accepted: true, Attributes: map[string][]string{}}

	capture := paste.Capture{Input: question.Input, AsClient: question.AsClient, ClientID: question.ClientID, Scope: question.Scope}
	request, refused := paste.ReadCapture(capture, endpoint.rules, x.config.MaxBody)
	if refused != nil {
		e.addCheck(check{rule: "request", refusal: refused})
		return e
	}
	if e.Scope = request.Scope(); request.Note != "" {
		e.Notes = append(e.Notes, request.Note)
	}
	named, refused := request.NamedClient()
	if refused != nil {
		e.addCheck(check{rule: "client_id", refusal: refused})
		return e
	}

	verifier, sender := x.verifier(endpoint, question.From, (*validate.Validator).Explain), client{NamedClient: named}
	if request.ClientAssertion != nil {
		proof := verifier.verify(ctx, request.ClientAssertion, clientRole)
		e.addVerification(proof)
		if proof.assertion != nil {
			sender, refused = authenticateClient(sender, proof.assertion)
			e.addCheck(check{"client", "its issuer may authenticate this client", refused})
		}
	}
	if request.Grant != nil {
		grant := verifier.verify(ctx, request.Grant, grantRole)
		e.addVerification(grant)
		decision := decide(grant.assertion, sender, request.Scope(), x.directory.namespaces)
		e.addDecision(decision)
		e.addHandOff(handoff.Check(x.mode, handOffOf(decision, x.directory.clients, x.config.UpstreamClient)))
	}
	return e
}

// addHandOff takes an assertion that is judged by itself to have a client later.
func (e *Explanation) addHandOff(refused *oauth.Refusal) {
	switch {
	case refused == nil:
	case refused.Reason == oauth.NoClient:
		e.Notes = append(e.Notes, "with `forward authorization_code`, the request must also name a client")
	default:
		e.addCheck(check{rule: "hand_off", refusal: refused})
	}
}

// addRefusal keeps the first, which is the one that Serve would answer with.
func (e *Explanation) addRefusal(refused *oauth.Refusal) {
	if refused != nil && e.Accepted {
		e.Accepted, e.Reason = false, refused.Reason
	}
}

func (e *Explanation) addCheck(c check) {
	detail := c.meaning
	if c.refusal != nil {
		detail = c.refusal.Detail
	}
	e.Checks = append(e.Checks, validate.Check{Rule: c.rule, OK: c.refusal == nil, Detail: detail})
	e.addRefusal(c.refusal)
}

// addVerification replaces the claims of an earlier assertion.
func (e *Explanation) addVerification(v verification) {
	if v.report == nil {
		e.addCheck(check{rule: "encoding", refusal: v.refusal})
		return
	}
	claims := v.report.Claims
	e.Verified, e.Issuer, e.Subject, e.Attributes = v.report.Verified, claims.Issuer, claims.Subject, claims.Attributes
	if claims.Attributes == nil {
		e.Attributes = map[string][]string{}
	}
	e.IssueInstant, e.Leniencies = claims.IssueInstant, append(e.Leniencies, v.leniencies...)
	e.Checks, e.Notes = append(e.Checks, v.report.Checks...), append(e.Notes, v.report.Notes...)
	e.addRefusal(v.refusal)
}

func (e *Explanation) addDecision(d decision) {
	for _, c := range d.checks {
		e.addCheck(c)
	}
	e.Subject, e.Scope, e.Notes = cmp.Or(d.subject.full, e.Subject), d.scope, append(e.Notes, d.notes...)
	if strings.HasSuffix(d.subject.format, ":transient") {
		e.Notes = append(e.Notes, "the NameID is transient, so the same user has another at each login; "+
			"have the IdP send a lasting one, or name an attribute with `subject_attribute`")
	}
	if d.attributes != nil {
		e.Attributes = d.attributes
	}
}
