package upstream

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
)

// largeHeader is what nginx and Apache allow for one. They refuse more with a plain 400.
const largeHeader = 8000

// ExplainReply words an error of the upstream for the operator, or is empty.
func ExplainReply(r Reply, sent handoff.Outgoing, mode string, isGrant bool) string {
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
	advice := errorAdvice(r.Said.Code, sent.Form.Get("grant_type"), mode, isGrant)
	if advice == "" || r.Status == http.StatusRequestHeaderFieldsTooLarge {
		advice = statusAdvice(r.Status, sent.Request)
	}
	return detail + "; " + cmp.Or(advice, "its own log should say why")
}

func errorAdvice(code, grantType, mode string, isGrant bool) string {
	switch {
	case code == "unsupported_grant_type" && isGrant:
		return fmt.Sprintf("it does not know the grant type %.100q, which `forward %s` sends; "+
			"enable that grant there, or choose the `forward` mode or `grant_type` that it supports", grantType, mode)
	case code == "unsupported_grant_type":
		return fmt.Sprintf("it does not know the caller's grant type %.100q, which `forward %s` leaves as it is",
			grantType, mode)
	case code == "invalid_client":
		return "check the client's ID and secret, or register the client there; if it wants a secret, " +
			"add `upstream_secret` to the `client`, or `upstream_client` for grants that name none"
	case code == "unauthorized_client":
		return fmt.Sprintf("allow the client the grant type %.100q there", grantType)
	case code == "invalid_scope":
		return "register the scope for the client there, or grant only those that it knows with `scopes`"
	case !isGrant, code != "invalid_grant" && code != "invalid_request":
		return ""
	case mode == "headers":
		return "check that it reads X-Saml-Subject, knows that user, and has the `secret` of `forward headers`"
	case mode == "authorization_code":
		return "it refused its own code; check `redirect_uri`, and that every request reaches the same instance"
	}
	return fmt.Sprintf("check that it knows the user, has our jwks.json, "+
		"and expects the `issuer` and `audience` of `forward %s`", mode)
}

func statusAdvice(status int, sent *http.Request) string {
	switch {
	case status == http.StatusRequestHeaderFieldsTooLarge,
		status == http.StatusBadRequest && hasLargeAttributes(sent):
		return headerAdvice(sent.Header)
	case status == http.StatusNotFound, status == http.StatusMethodNotAllowed, status/100 == 3:
		return fmt.Sprintf("is %.200q its token endpoint, over the scheme in `reverse_proxy`?", sent.URL.Path)
	case status == http.StatusUnauthorized:
		return errorAdvice("invalid_client", "", "", false)
	}
	return ""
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
	return fmt.Sprintf("the headers have %d bytes, and X-Saml-Attributes %d bytes of those; "+
		"pass fewer values with `attribute_values`, use `forward jwt_bearer`, "+
		"or raise the upstream's limit (in Node, --max-http-header-size)", total, len(header.Get("X-Saml-Attributes")))
}
