package exchange

import (
	"cmp"
	"context"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/hint"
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
	// ClientID and Scope stand for those parameters, and override a form's. A
	// client that is named here is taken to send its secret, unless the form has one.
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
	address, err := url.Parse(question.Endpoint)
	if err == nil && question.Endpoint != "" {
		endpoint = cmp.Or(x.routes.endpointAt(address.Path), endpoint)
	}
	e := &Explanation{Attributes: map[string][]string{}}

	capture := paste.Capture{
		Input: question.Input, AsClient: question.AsClient, ClientID: question.ClientID, Scope: question.Scope,
	}
	request, refused := paste.ReadCapture(capture, endpoint.rules, x.config.MaxBody)
	if refused != nil {
		e.addFailure("request", refused)
		return e
	}
	e.Scope = request.Scope()
	if request.Note != "" {
		e.Notes = append(e.Notes, request.Note)
	}

	verifier := x.verifier(endpoint, question.From)
	verifier.Explain = true
	proved, account := verifier.Request(ctx, request)
	e.addAccount(&account)

	var permit *policy.Permit
	var decision policy.Decision
	switch {
	case proved != nil:
		if question.ClientID != "" && x.directory.HasSecret(question.ClientID) && !proved.Client.Verified() {
			proved.Client.KnowsSecret = true
			e.Notes = append(e.Notes, "the client has a `secret`, and is taken to send it")
		}
		permit, decision = x.decide(request, proved)
	case account.Grant.Claims != nil:
		decision = policy.Preview(account.Grant.Claims, x.askedBy(account.Client, request), x.directory)
	default:
		return e
	}
	e.addDecision(decision)
	canHandOff := e.addHandOff(handoff.Check(x.mode, x.handOffOf(decision)))
	e.Accepted = permit != nil && canHandOff
	return e
}

// addHandOff takes an assertion that is judged by itself to have a client later.
func (e *Explanation) addHandOff(refused *oauth.Refusal) (possible bool) {
	if refused == nil {
		return true
	}
	if refused.Reason == oauth.NoClient {
		e.Notes = append(e.Notes, "with `forward authorization_code`, the request must also name a client")
		return true
	}
	e.addFailure("hand_off", refused)
	return false
}

// addReason keeps the first, which is the one that Serve would answer with.
func (e *Explanation) addReason(refused *oauth.Refusal) {
	if refused != nil && e.Reason == "" {
		e.Reason = refused.Reason
	}
}

func (e *Explanation) addFailure(rule string, refused *oauth.Refusal) {
	e.Checks = append(e.Checks, validate.Check{Rule: rule, Detail: refused.Detail})
	e.addReason(refused)
}

func (e *Explanation) addCheck(check policy.Check, decision policy.Decision) {
	if check.Refusal == nil {
		e.Checks = append(e.Checks, validate.Check{Rule: check.Rule, OK: true, Detail: hint.Held(check)})
		return
	}
	e.Checks = append(e.Checks, validate.Check{Rule: check.Rule, Detail: hint.Detail(check, decision)})
	e.addReason(check.Refusal)
}

func (e *Explanation) addAccount(account *verify.Account) {
	if account.Naming != nil {
		e.addFailure("client_id", account.Naming)
	}
	e.addVerification(account.ClientAssertion)
	if account.ClientCheck != nil {
		e.addCheck(*account.ClientCheck, policy.Decision{})
	}
	e.addVerification(account.Grant)
}

// addVerification replaces the claims of an earlier assertion.
func (e *Explanation) addVerification(v verify.Verification) {
	if v.Report == nil {
		if v.Refusal != nil {
			e.addFailure("encoding", v.Refusal)
		}
		return
	}
	claims := v.Report.Claims
	e.Verified = v.Report.Verified
	e.Issuer = claims.Issuer
	e.Subject = claims.Subject
	e.IssueInstant = claims.IssueInstant
	e.Attributes = claims.Attributes
	if e.Attributes == nil {
		e.Attributes = map[string][]string{}
	}
	e.Leniencies = append(e.Leniencies, v.Leniencies...)
	e.Checks = append(e.Checks, v.Report.Checks...)
	e.Notes = append(e.Notes, v.Report.Notes...)
	e.addReason(v.Refusal)
}

func (e *Explanation) addDecision(d policy.Decision) {
	for _, check := range d.Checks {
		e.addCheck(check, d)
	}
	e.Subject = cmp.Or(d.Subject.Full, e.Subject)
	e.Scope = d.Scope
	if d.Attributes != nil {
		e.Attributes = d.Attributes
	}
	e.Notes = append(e.Notes, hint.Notes(d)...)
	if strings.HasSuffix(d.Subject.Format, ":transient") {
		e.Notes = append(e.Notes, "the NameID is transient, so the same user has another at each login; "+
			"have the IdP send a lasting one, or name an attribute with `subject_attribute`")
	}
}
