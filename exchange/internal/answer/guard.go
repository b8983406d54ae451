package answer

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/scope"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// tokenLifetimeMargin is by how much a token may outlast its assertion without
// a warning. A five-minute assertion for a one-hour token is usual.
const tokenLifetimeMargin = time.Hour

// Limits are what a grant allows its token.
type Limits struct {
	Scopes           []string      // nil if scope is the upstream's matter
	MaxLifetime      time.Duration // no bound if zero
	AssertionLeft    time.Duration // until the grant expires
	KeepRefreshToken bool
	DropIDToken      bool
	StateTokenType   bool // add issued_token_type, as RFC 8693 §2.2.1 requires
	// ChosenScope is what we asked for, if the caller did not. An answer that names
	// no scope has that one, and must say so (RFC 6749 §3.3).
	ChosenScope string
}

// Guarded is the verdict on a token response.
type Guarded struct {
	// Refusal, unless nil, withholds the token.
	Refusal *oauth.Refusal
	// Replacement is the body to send, or nil for the upstream's own.
	Replacement []byte
	// Warning is advice for the operator, or empty.
	Warning string
}

// Guard holds the upstream's success to what the grant allows (RFC 7521 §4.1).
// It neither changes nor sends the response.
func Guard(response *Interceptor, limits Limits) Guarded {
	token, err := readToken(response)
	if err != nil {
		return Guarded{Refusal: unreadable(err)}
	}
	if refused := checkScope(token.members, limits.Scopes); refused != nil {
		return Guarded{Refusal: refused}
	}
	warning, refused := checkLifetime(token.members, limits)
	guarded := Guarded{Refusal: refused, Warning: warning}
	unwanted := func(m wire.Member) bool {
		return m.Is("refresh_token") && !limits.KeepRefreshToken || m.Is("id_token") && limits.DropIDToken ||
			m.Is("issued_token_type") && limits.StateTokenType
	}
	var added []wire.Member
	if slices.ContainsFunc(token.members, isAccessToken) {
		if limits.ChosenScope != "" && !slices.ContainsFunc(token.members, func(m wire.Member) bool { return m.Is("scope") }) {
			added = append(added, token.member("scope", limits.ChosenScope))
		}
		if limits.StateTokenType {
			added = append(added, token.member("issued_token_type", oauth.AccessTokenType))
		}
	}
	switch {
	case added != nil || slices.ContainsFunc(token.members, unwanted):
		guarded.Replacement = token.write(append(slices.DeleteFunc(token.members, unwanted), added...))
	case response.Header().Get("Content-Encoding") != "":
		guarded.Replacement = token.body // the client may not have asked for the upstream's compression
	}
	return guarded
}

func isAccessToken(m wire.Member) bool { return m.Is("access_token") }

func unreadable(cause error) *oauth.Refusal {
	return withheld(oauth.TokenUnreadable, "the upstream's success cannot be checked: %v; does `reverse_proxy` lead to the token endpoint?", cause)
}

func withheld(reason validate.Reason, format string, args ...any) *oauth.Refusal {
	return oauth.ServerError.Refuse(reason, "the authorization server's answer was withheld").Because(format, args...)
}

// tokenResponse is a decoded body, its fields, and the ways to add one and write them again.
type tokenResponse struct {
	body    []byte
	members []wire.Member
	member  func(name, value string) wire.Member
	write   func([]wire.Member) []byte
}

func readToken(response *Interceptor) (tokenResponse, error) {
	body, err := response.decoded()
	if err != nil {
		return tokenResponse{}, err
	}
	members, err := wire.ReadObject(body)
	if err == nil {
		return tokenResponse{body, members, wire.TextMember, wire.WriteObject}, checkShape(members)
	}
	// Servers older than RFC 6749 answer with a form, some as text/plain.
	mediaType, _, _ := mime.ParseMediaType(response.Header().Get("Content-Type"))
	if mediaType != oauth.FormType && mediaType != "text/plain" {
		return tokenResponse{}, err
	}
	members, err = wire.ReadForm(body)
	return tokenResponse{body, members, wire.FormMember, wire.WriteForm}, cmp.Or(err, checkShape(members))
}

// checkShape refuses an answer in which a token could hide under other names.
// Some servers send their errors with a 200.
func checkShape(members []wire.Member) error {
	if !slices.ContainsFunc(members, isAccessToken) &&
		(len(members) == 0 || slices.ContainsFunc(members, func(m wire.Member) bool { return !strings.HasPrefix(m.Name, "error") })) {
		return errors.New("it has no access_token")
	}
	return nil
}

func checkScope(members []wire.Member, granted []string) *oauth.Refusal {
	for _, m := range members {
		if granted == nil || !m.Is("scope") {
			continue
		}
		lists := make([]string, 1) // some servers send an array
		if json.Unmarshal(m.Value, &lists[0]) != nil && json.Unmarshal(m.Value, &lists) != nil {
			return withheld(oauth.TokenUnreadable, "the token's scope is neither a string nor an array of strings")
		}
		for issued := range scope.Split(strings.Join(lists, " ")) {
			if !slices.Contains(granted, issued) {
				return withheld(oauth.TokenScope, "the upstream gave the scope %.80q, but the issuer's rules grant %s; narrow it at the upstream, or add it to `scopes`",
					issued, phrase.List(granted))
			}
		}
	}
	return nil
}

func checkLifetime(members []wire.Member, limits Limits) (warning string, refused *oauth.Refusal) {
	limit, stated := limits.MaxLifetime, false
	for _, m := range members {
		if !m.Is("expires_in") {
			continue
		}
		stated = true
		seconds, err := strconv.ParseFloat(strings.Trim(string(m.Value), `"`), 64)
		// Some servers write 0 or -1 for a token that never expires.
		if within := err == nil && seconds > 0 && seconds <= limit.Seconds(); limit > 0 && !within {
			return warning, withheld(oauth.TokenLifetime, "the token's expires_in is %.24s, and `max_token_lifetime` is %s; shorten it at the upstream", m.Value, phrase.Span(limit))
		}
		if warning == "" && err == nil && seconds > limits.AssertionLeft.Seconds()+tokenLifetimeMargin.Seconds() {
			warning = fmt.Sprintf("the upstream's tokens far outlive the assertions (expires_in %.0f, against %s), which RFC 7521 section 4.1 advises against; shorten their lifetime at the upstream",
				seconds, phrase.Span(limits.AssertionLeft))
		}
	}
	if limit > 0 && !stated && slices.ContainsFunc(members, isAccessToken) {
		return "", withheld(oauth.TokenLifetime, "the token has no expires_in, so it cannot be held to `max_token_lifetime`")
	}
	return warning, nil
}
