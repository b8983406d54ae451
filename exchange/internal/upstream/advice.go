package upstream

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
)

// largeHeader is what nginx and Apache allow for one. They refuse more with a plain 400.
const largeHeader = 8000

// ExplainReply words an error of the upstream for the operator, or is empty.
//
// Servers do not agree on what each error code means. So the advice goes by what we
// know, which is what we sent for the client and for the user. The code only orders it.
func ExplainReply(r Reply, sent handoff.Outgoing, told handoff.Decision, setup Setup) string {
	switch {
	case r.Status == 0 || r.IsSuccess():
		return ""
	case r.Status == statusClientGone:
		return "the client hung up before the upstream had answered, so the assertion stays spent"
	case r.byHandler:
		return fmt.Sprintf("a handler after saml_bearer refused the request with status %d, "+
			"so it did not reach the upstream", r.Status)
	}
	detail := fmt.Sprintf("the upstream answered %d with no OAuth error", r.Status)
	if r.Said.Code != "" {
		detail = fmt.Sprintf("the upstream answered %d with the error %q", r.Status, r.Said.Code)
	}
	if r.Said.Description != "" {
		detail += fmt.Sprintf(" (%q)", r.Said.Description)
	}
	checks := whatToCheck(r, sent, told, setup)
	if len(checks) == 0 {
		return detail + "; its own log should say why"
	}
	return detail + "; check " + strings.Join(checks, "; then ") + "; its own log should say more"
}

// whatToCheck has the likeliest cause first.
func whatToCheck(r Reply, sent handoff.Outgoing, told handoff.Decision, setup Setup) []string {
	client := clientCheck(sent, told, setup)
	user := userCheck(told, setup)
	mayUse := fmt.Sprintf("that the client may use the grant type %.100q there", sent.Form.Get("grant_type"))
	path := fmt.Sprintf("that %.200q is its token endpoint, over the scheme in `reverse_proxy`", sent.Request.URL.Path)
	isNoEndpoint := r.Status == http.StatusNotFound || r.Status == http.StatusMethodNotAllowed
	switch {
	case r.Status == http.StatusRequestHeaderFieldsTooLarge,
		r.Status == http.StatusBadRequest && !r.Said.IsOAuth() && hasLargeAttributes(sent.Request):
		return []string{"its limit on headers: " + headerAdvice(sent.Request.Header)}
	case r.Status/100 == 3:
		return []string{path, client} // Some servers send a client that fails to their login page.
	case isNoEndpoint && !r.Said.IsOAuth():
		return []string{path}
	case r.Status >= http.StatusInternalServerError, r.Status == http.StatusTooManyRequests:
		return nil
	}
	switch r.Said.Code {
	case "unsupported_grant_type":
		return []string{grantTypeCheck(sent.Form.Get("grant_type"), told, setup)}
	case "invalid_scope":
		return []string{scopeCheck(sent.Form.Get("scope"))}
	case "invalid_client":
		return []string{client, mayUse}
	case "unauthorized_client":
		if r.Status == http.StatusUnauthorized {
			return []string{client, mayUse}
		}
		return []string{mayUse, client}
	case "invalid_grant":
		return []string{user, mayUse, client}
	}
	// With a code, the login has passed, so the client is all that is new to the upstream.
	if r.Status == http.StatusUnauthorized || setup.Mode == modeCode {
		return []string{client, user}
	}
	return []string{user, client}
}

// noAnswerAdvice is for a request that failed. If it was sent and no status came,
// the reset of a server that found the headers too large may have overtaken its 431.
func noAnswerAdvice(sent *http.Request, sentWithoutStatus bool) string {
	if sentWithoutStatus && hasLargeAttributes(sent) {
		return "if it closed the connection, the headers may be too large for it: " + headerAdvice(sent.Header)
	}
	return "is it running at the address in `reverse_proxy`?"
}

func hasLargeAttributes(sent *http.Request) bool {
	return len(sent.Header.Get("X-Saml-Attributes")) > largeHeader
}

func headerAdvice(header http.Header) string {
	total := 0
	for name, values := range header {
		for _, value := range values {
			total += len(name) + len(": \r\n") + len(value)
		}
	}
	if header.Get("X-Saml-Attributes") == "" {
		return fmt.Sprintf("the headers have %d bytes, and no attributes among them; "+
			"have the client send less, or raise the upstream's limit (in Node, --max-http-header-size)", total)
	}
	return fmt.Sprintf("the headers have %d bytes, and X-Saml-Attributes %d bytes of those; "+
		"pass fewer values with `attribute_values`, "+
		"or raise the upstream's limit (in Node, --max-http-header-size)", total, len(header.Get("X-Saml-Attributes")))
}
