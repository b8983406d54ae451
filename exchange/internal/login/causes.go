package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
)

// What keeps a login from ending in a redirect. Servers answer these much alike.
const (
	causeUser    = "the user header is not trusted, or the user is unknown"
	causeConsent = "consent is not waived for the client"
	causeClient  = "the client is not registered, or not with this redirect URI and scope"
	causePath    = "`authorization_endpoint` is wrong, or this path does not lead to the upstream"
)

var (
	loginPath     = regexp.MustCompile(`(?i)log[io]n|sign[_-]?in`)
	passwordField = regexp.MustCompile(`(?i)type=["']?password`)
	clientError   = regexp.MustCompile(`\b(invalid|unauthorized)_client\b`)
	consentForm   = regexp.MustCompile(`(?is)<form.*(consent|approv|confirm|allow|authorize)`)
)

// stoppedAt explains a page that is no redirect. Its text is never quoted, since
// it may hold a session.
func stoppedAt(p *page) *oauth.Refusal {
	code := oauth.InvalidGrant
	likeliest := causeClient
	switch {
	case p.status == 0:
		return failed(oauth.ServerError, p,
			"no handler after saml_bearer serves that path; it must lead to the upstream too")
	case p.status >= http.StatusInternalServerError:
		code = oauth.ServerError
		likeliest = "the upstream is failing"
	case p.status == http.StatusTooManyRequests:
		return failed(oauth.Unavailable, p, "a rate limit counts the hops of a login too")
	case p.status == http.StatusRequestHeaderFieldsTooLarge:
		return failed(code, p, "the headers are too large for the upstream; "+
			"pass fewer values with `attribute_values`, or raise its limit")
	case clientError.Match(p.start):
		likeliest = causeClient
	case p.status == http.StatusUnauthorized, p.status == http.StatusForbidden,
		loginPath.MatchString(p.address.Path), passwordField.Match(p.start):
		likeliest = causeUser
	case p.status == http.StatusNotFound:
		likeliest = causePath
	case p.status == http.StatusOK && consentForm.Match(p.start):
		likeliest = causeConsent
	}
	others := []string{causeUser, causeConsent, causeClient, causePath}
	others = slices.DeleteFunc(others, func(cause string) bool { return cause == likeliest })
	return failed(code, p, "most likely %s; or else %s", likeliest, strings.Join(others, "; or "))
}

// refusedBy turns an error of RFC 6749 §4.1.2.1 into one of §5.2.
func refusedBy(p *page, query url.Values) *oauth.Refusal {
	code := cmp.Or(map[string]oauth.Code{
		"invalid_request":           oauth.InvalidRequest,
		"invalid_client":            oauth.InvalidClient,
		"invalid_scope":             oauth.InvalidScope,
		"unauthorized_client":       oauth.UnauthorizedClient,
		"unsupported_response_type": oauth.UnauthorizedClient,
		"server_error":              oauth.ServerError,
		"temporarily_unavailable":   oauth.Unavailable,
	}[query.Get("error")], oauth.InvalidGrant)
	secrets := redact.New(slices.Concat(p.private, p.cookies, query["code"])...)
	return concealed(code.Refuse(oauth.LoginRefused, "the authorization server refused to authorize the request").
		Because("the login ended with status %d at %s, in the error %q: %q", p.status, p.pathOf(p.address),
			secrets.RemoveWithTokens(query.Get("error"), 60),
			secrets.RemoveWithTokens(query.Get("error_description"), 200)))
}

func failed(code oauth.Code, p *page, format string, args ...any) *oauth.Refusal {
	return concealed(code.Refuse(oauth.LoginFailed, "the authorization server did not authorize the request").
		Because("the login stopped with status %d at %s: %s", p.status, p.pathOf(p.address),
			fmt.Sprintf(format, args...)))
}

func unanswered(ctx context.Context, p *page, cause error) *oauth.Refusal {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		cause = fmt.Errorf("the login took more than %s", timeout)
	}
	const message = "the authorization server did not answer; the assertion may be sent again"
	return concealed(oauth.ServerError.Refuse(oauth.UpstreamFailed, message).
		Because("the upstream did not answer the login at %s: %s; is it running at the address in `reverse_proxy`?",
			p.pathOf(p.address), redact.New(p.private...).Cause(cause)))
}

// concealed keeps the detail from the caller, even under verbose_errors.
func concealed(refused *oauth.Refusal) *oauth.Refusal {
	refused.Secret = true
	return refused
}

// pathOf and show leave out the query and any ;jsessionid, where secrets travel.
func (p *page) pathOf(address *url.URL) string {
	path, _, _ := strings.Cut(address.EscapedPath(), ";")
	return redact.New(p.private...).RemoveWithTokens(cmp.Or(path, "/"), 200)
}

func (p *page) show(address *url.URL) string {
	return redact.New(p.private...).Remove(address.Scheme+"://"+address.Host, 100) + p.pathOf(address)
}
