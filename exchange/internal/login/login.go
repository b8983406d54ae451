// Package login plays the browser's part in an authorization request: it follows
// the upstream's redirects until one brings a code. It never submits a form.
package login

import (
	"context"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

const (
	maxRedirects = 10
	// timeout is for all the hops together.
	timeout = 10 * time.Second
)

// Upstream passes a hop towards the authorization server.
type Upstream = func(http.ResponseWriter, *http.Request) error

// Request is an authorization request.
type Request struct {
	URL *url.URL
	// Header goes with every hop. Besides it, a hop has only this login's own cookies.
	Header             http.Header
	RedirectURI, State string
	// Private are texts that must not be logged, if the upstream quotes them.
	Private []string
}

// Result is a code, or a refusal.
type Result struct {
	Code    string
	Refusal *oauth.Refusal
	// CodeIssued is also true for a code that came in a way that we refuse.
	CodeIssued bool
}

// Run sends each hop to upstream. Nothing of a response leaves it but the code.
func Run(ctx context.Context, request Request, upstream Upstream) Result {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	jar, _ := cookiejar.New(nil) // never fails
	address := request.URL
	for followed := 0; ; followed++ {
		page, err := request.get(ctx, address, jar, upstream)
		if err != nil {
			return Result{Refusal: unanswered(ctx, page, err)}
		}
		next := page.redirect()
		if next == nil {
			return Result{Refusal: stoppedAt(page)}
		}
		result, last := request.ending(page, next)
		if last {
			return result
		}
		if followed == maxRedirects {
			return Result{Refusal: failed(oauth.ServerError, page, "that is more than %d redirects; "+
				"does the upstream take itself to be at %s?", maxRedirects, urls.Origin(request.URL))}
		}
		address = next
	}
}

// ending judges a redirect from page, and reports whether the login ends with it.
func (r Request) ending(page *page, next *url.URL) (result Result, last bool) {
	query := queryOf(next)
	isBack := samePlace(next, r.RedirectURI)
	hasOurState := slices.Equal(query["state"], []string{r.State})
	// Without our state, a code may be an error's, or that of a step inside the upstream.
	hasOurCode := query.Has("code") && hasOurState
	if !isBack && !hasOurCode && urls.Origin(next) == urls.Origin(r.URL) {
		return Result{}, false
	}

	fragment, _ := url.ParseQuery(next.EscapedFragment())
	result.CodeIssued = query.Has("code") || fragment.Has("code")
	// Some servers leave the state out of an error.
	isErrorWithoutState := query.Has("error") && !query.Has("state")
	switch {
	case !isBack && hasOurCode, isBack && !keepsQuery(query, r.RedirectURI):
		result.Refusal = failed(oauth.ServerError, page, "it redirects to %s, which is not exactly `redirect_uri`; "+
			"write that as the client is registered", page.show(next))
	case !isBack:
		result.Refusal = failed(oauth.InvalidGrant, page, "it redirects to %s, which is outside the origin of "+
			"`authorization_endpoint`; %s; or the upstream takes itself to be at another URL",
			page.show(next), causeUser)
	case !hasOurState && !isErrorWithoutState:
		result.Refusal = failed(oauth.ServerError, page, "its redirect does not have the state that we sent; "+
			"does something cache the login?")
	case query.Has("error"):
		result.Refusal = refusedBy(page, query)
	case len(query["code"]) != 1 || query.Get("code") == "":
		result.Refusal = failed(oauth.ServerError, page, "its redirect does not have one code in the query; "+
			"may the client use the authorization code grant?")
	default:
		result.Code = query.Get("code")
	}
	return result, true
}

func samePlace(address *url.URL, redirectURI string) bool {
	registered, err := url.Parse(redirectURI)
	return err == nil && placeOf(address) == placeOf(registered)
}

func keepsQuery(query url.Values, redirectURI string) bool {
	_, own, _ := strings.Cut(redirectURI, "?")
	for name, values := range queryOf(&url.URL{RawQuery: own}) {
		if !slices.Equal(query[name], values) {
			return false
		}
	}
	return true
}
