package answer

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/redact"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// The functions here keep what we added to a request out of the response. With
// our JWT a caller could get a second token, and with our secret anyone's.

var plainCode = regexp.MustCompile(`^[a-z_]+$`)

// ScreenHeaders removes the headers and trailers that quote something of ours.
func ScreenHeaders(header http.Header, ours redact.Secrets) {
	if ours.None() {
		return
	}
	maps.DeleteFunc(header, func(name string, values []string) bool {
		return ours.In(name + ": " + strings.Join(values, ", "))
	})
}

// ScreenError replaces the body of a held error that quotes something of ours, or
// cannot be searched. The status and the OAuth code stay. It returns a note for
// the log, or "" if the error is unchanged.
func ScreenError(response *Interceptor, ours redact.Secrets, said UpstreamError) (note string) {
	if ours.None() {
		return ""
	}
	body, err := response.decoded()
	switch {
	case err != nil:
		note = fmt.Sprintf("it cannot be searched for what Caddy sent: %v", err)
	case bytes.ContainsFunc(body, isBinary):
		note = "it is not text, so it cannot be searched for what Caddy sent"
	case ours.In(string(body)):
		note = "it quotes a JWT, secret or code that Caddy sent"
	default:
		response.decode(body)
		return ""
	}
	response.Header().Set("Content-Type", "application/json")
	response.Header().Set("Cache-Control", "no-store")
	// It has no error_id, which would tell a client that the assertion never left us.
	response.replace(wire.WriteObject([]wire.Member{
		wire.TextMember("error", codeFor(response.Status(), said)),
		wire.TextMember("error_description", "the authorization server's own description was withheld"),
	}))
	return "the upstream's error was replaced, because " + note
}

func isBinary(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\n\f\r", r) }

func codeFor(status int, said UpstreamError) string {
	switch {
	case plainCode.MatchString(said.Code): // and so has nothing redacted
		return said.Code
	case status == http.StatusUnauthorized:
		return string(oauth.InvalidClient)
	case status/100 == 4:
		return string(oauth.InvalidRequest)
	}
	return string(oauth.ServerError)
}

// ScreenSuccess removes the fields of a held success that quote something of ours.
// It refuses one that is no token response without them.
func ScreenSuccess(response *Interceptor, ours redact.Secrets) (note string, refused *oauth.Refusal) {
	if ours.None() {
		return "", nil
	}
	body, err := response.decoded()
	if err != nil {
		return "", unreadable(err)
	}
	if !ours.In(string(body)) {
		response.decode(body)
		return "", nil
	}
	screened := withoutQuotes(response, ours)
	if screened == nil {
		return "", withheld(oauth.TokenUnreadable, "the upstream's success quotes a JWT or secret that Caddy sent; "+
			"does `reverse_proxy` lead to the token endpoint?")
	}
	response.replace(screened)
	return "a field of the upstream's answer was removed, because it quotes a JWT or secret that Caddy sent", nil
}

// withoutQuotes returns a token response less the fields that quote something of
// ours. It is nil if no token is left, or a quote is.
func withoutQuotes(response *Interceptor, ours redact.Secrets) []byte {
	token, err := readToken(response)
	if err != nil {
		return nil
	}
	quotes := func(m wire.Member) bool { return ours.In(string(token.write([]wire.Member{m}))) }
	kept := slices.DeleteFunc(token.members, quotes)
	body := token.write(kept)
	if !has(kept, "access_token") || ours.In(string(body)) {
		return nil
	}
	return body
}
