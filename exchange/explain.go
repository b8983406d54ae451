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
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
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
		e.addCheck(policy.Check{Rule: "request", Refusal: refused})
		return e
	}
	if e.Scope = request.Scope(); request.Note != "" {
		e.Notes = append(e.Notes, request.Note)
	}
	named, refused := request.NamedClient()
	if refused != nil {
		e.addCheck(policy.Check{Rule: "client_id", Refusal: refused})
		return e
	}

	verifier, sender := x.verifier(endpoint, question.From, (*validate.Validator).Explain), policy.Client{NamedClient: named}
	if request.ClientAssertion != nil {
		proof := verifier.Verify(ctx, request.ClientAssertion, oauth.ClientRole)
		e.addVerification(proof)
		if proof.Assertion != nil {
			sender, refused = policy.AuthenticateClient(sender, proof.Assertion)
			e.addCheck(policy.Check{Rule: "client", Meaning: "its issuer may authenticate this client", Refusal: refused})
		}
	}
	if request.Grant != nil {
		grant := verifier.Verify(ctx, request.Grant, oauth.GrantRole)
		e.addVerification(grant)
		decision := policy.Decide(grant.Assertion, sender, request.Scope(), x.directory.OwnerOf)
		e.addDecision(decision)
		e.addHandOff(handoff.Check(x.mode, handOffOf(decision, x.clients, x.config.UpstreamClient)))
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
		e.addCheck(policy.Check{Rule: "hand_off", Refusal: refused})
	}
}

// addRefusal keeps the first, which is the one that Serve would answer with.
func (e *Explanation) addRefusal(refused *oauth.Refusal) {
	if refused != nil && e.Accepted {
		e.Accepted, e.Reason = false, refused.Reason
	}
}

func (e *Explanation) addCheck(c policy.Check) {
	detail := c.Meaning
	if c.Refusal != nil {
		detail = c.Refusal.Detail
	}
	e.Checks = append(e.Checks, validate.Check{Rule: c.Rule, OK: c.Refusal == nil, Detail: detail})
	e.addRefusal(c.Refusal)
}

// addVerification replaces the claims of an earlier assertion.
func (e *Explanation) addVerification(v verify.Verification) {
	if v.Report == nil {
		e.addCheck(policy.Check{Rule: "encoding", Refusal: v.Refusal})
		return
	}
	claims := v.Report.Claims
	e.Verified, e.Issuer, e.Subject, e.Attributes = v.Report.Verified, claims.Issuer, claims.Subject, claims.Attributes
	if claims.Attributes == nil {
		e.Attributes = map[string][]string{}
	}
	e.IssueInstant, e.Leniencies = claims.IssueInstant, append(e.Leniencies, v.Leniencies...)
	e.Checks, e.Notes = append(e.Checks, v.Report.Checks...), append(e.Notes, v.Report.Notes...)
	e.addRefusal(v.Refusal)
}

func (e *Explanation) addDecision(d policy.Decision) {
	for _, c := range d.Checks {
		e.addCheck(c)
	}
	e.Subject, e.Scope, e.Notes = cmp.Or(d.Subject.Full, e.Subject), d.Scope, append(e.Notes, d.Notes...)
	if strings.HasSuffix(d.Subject.Format, ":transient") {
		e.Notes = append(e.Notes, "the NameID is transient, so the same user has another at each login; "+
			"have the IdP send a lasting one, or name an attribute with `subject_attribute`")
	}
	if d.Attributes != nil {
		e.Attributes = d.Attributes
	}
}
