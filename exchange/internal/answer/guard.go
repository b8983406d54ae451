package answer

import (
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
	// Allowed is the yes. Without it the token is withheld, and Refusal says why.
	Allowed bool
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
	if token.isError() {
		return Guarded{Allowed: true, Replacement: token.onlyTheError(response)}
	}
	if !has(token.members, "access_token") {
		return Guarded{Refusal: unreadable(errNoToken)}
	}
	if refused := checkScope(token.members, limits.Scopes); refused != nil {
		return Guarded{Refusal: refused}
	}
	warning, refused := checkLifetime(token.members, limits)
	if refused != nil {
		return Guarded{Refusal: refused, Warning: warning}
	}

	guarded := Guarded{Allowed: true, Warning: warning}
	added := token.missingMembers(limits)
	if added != nil || slices.ContainsFunc(token.members, limits.removes) {
		kept := slices.DeleteFunc(token.members, limits.removes)
		guarded.Replacement = token.write(append(kept, added...))
	} else if response.Header().Get("Content-Encoding") != "" {
		guarded.Replacement = token.body // The client may not have asked for the upstream's compression.
	}
	return guarded
}

// removes reports whether a member is kept from the client, or replaced by ours.
func (l Limits) removes(m wire.Member) bool {
	switch {
	case m.Is("refresh_token"):
		return !l.KeepRefreshToken
	case m.Is("id_token"):
		return l.DropIDToken
	case m.Is("issued_token_type"):
		return l.StateTokenType
	}
	return false
}

// missingMembers are those that we add beside an access token.
func (t tokenResponse) missingMembers(limits Limits) []wire.Member {
	var added []wire.Member
	if limits.ChosenScope != "" && !has(t.members, "scope") {
		added = append(added, t.member("scope", limits.ChosenScope))
	}
	if limits.StateTokenType {
		added = append(added, t.member("issued_token_type", oauth.AccessTokenType))
	}
	return added
}

func has(members []wire.Member, name string) bool {
	return slices.ContainsFunc(members, func(m wire.Member) bool { return m.Is(name) })
}

func unreadable(cause error) *oauth.Refusal {
	return withheld(oauth.TokenUnreadable, "the upstream's success cannot be checked: %v; "+
		"does `reverse_proxy` lead to the token endpoint?", cause)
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
		return tokenResponse{body, members, wire.TextMember, wire.WriteObject}, nil
	}
	// Servers older than RFC 6749 answer with a form, some as text/plain.
	mediaType, _, _ := mime.ParseMediaType(response.Header().Get("Content-Type"))
	if mediaType != oauth.FormType && mediaType != "text/plain" {
		return tokenResponse{}, err
	}
	members, err = wire.ReadForm(body)
	return tokenResponse{body, members, wire.FormMember, wire.WriteForm}, err
}

var errNoToken = errors.New("it has no access_token")

// isError reports whether a response has an error and no token. Some servers send
// their errors with a 200, and some of those with every field of a token, empty.
func (t tokenResponse) isError() bool {
	for _, m := range t.members {
		if m.Is("access_token") && textOf([]wire.Member{m}, "access_token") != "" {
			return false
		}
	}
	return textOf(t.members, "error") != ""
}

// onlyTheError is the body for an error, or nil for the upstream's own. It leaves out
// any other field that has a value, since an unchecked token could hide in one.
func (t tokenResponse) onlyTheError(response *Interceptor) []byte {
	mayHideToken := func(m wire.Member) bool {
		isEmpty := slices.Contains([]string{`""`, "null", "0", "false"}, string(m.Value))
		return !strings.HasPrefix(m.Name, "error") && !isEmpty
	}
	if !slices.ContainsFunc(t.members, mayHideToken) && response.Header().Get("Content-Encoding") == "" {
		return nil
	}
	return t.write(slices.DeleteFunc(t.members, mayHideToken))
}

// checkScope looks at every member that a client could read as the scope.
func checkScope(members []wire.Member, granted []string) *oauth.Refusal {
	if granted == nil {
		return nil
	}
	var excess []string
	for _, m := range members {
		if !m.Is("scope") {
			continue
		}
		scopes, readable := readScope(m.Value)
		if !readable {
			return withheld(oauth.TokenUnreadable, "the token's scope is neither a string nor an array of strings")
		}
		for issued := range scope.Split(scopes) {
			excess = append(excess, notAmong(granted, issued)...)
		}
	}
	if excess == nil {
		return nil
	}
	slices.Sort(excess)
	allowed := slices.Compact(slices.Sorted(slices.Values(granted)))
	return withheld(oauth.TokenScope, "the upstream gave the scopes %.300q beyond %s, which are granted; "+
		"if it adds them to every token, list them in `add_scope`, or else narrow them at the upstream",
		strings.Join(slices.Compact(excess), " "), phrase.List(allowed))
}

// notAmong returns the parts of an issued scope that are not granted. Some servers
// put commas between scopes, though a comma may also be a part of one.
func notAmong(granted []string, issued string) []string {
	if slices.Contains(granted, issued) {
		return nil
	}
	var excess []string
	for part := range strings.SplitSeq(issued, ",") {
		if part != "" && !slices.Contains(granted, part) {
			excess = append(excess, part)
		}
	}
	return excess
}

// readScope also takes an array, which some servers send.
func readScope(value []byte) (scopes string, readable bool) {
	if err := json.Unmarshal(value, &scopes); err == nil {
		return scopes, true
	}
	var list []string
	if err := json.Unmarshal(value, &list); err != nil {
		return "", false
	}
	return strings.Join(list, " "), true
}

func checkLifetime(members []wire.Member, limits Limits) (warning string, refused *oauth.Refusal) {
	limit := limits.MaxLifetime
	if limit > 0 && !has(members, "expires_in") {
		return "", withheld(oauth.TokenLifetime,
			"the token has no expires_in, so it cannot be held to `max_token_lifetime`")
	}
	for _, m := range members {
		if !m.Is("expires_in") {
			continue
		}
		seconds, err := strconv.ParseFloat(strings.Trim(string(m.Value), `"`), 64)
		isPositive := err == nil && seconds > 0
		if limit > 0 && !isPositive {
			return warning, withheld(oauth.TokenLifetime, "the token's expires_in is %.24s, which cannot be held to "+
				"`max_token_lifetime`; some servers mean that it never expires, and others give out a stored token "+
				"until its last second, so that the next request gets a new one", m.Value)
		}
		if limit > 0 && seconds > limit.Seconds() {
			return warning, withheld(oauth.TokenLifetime, "the token's expires_in is %.24s, "+
				"and `max_token_lifetime` is %s; shorten it at the upstream", m.Value, phrase.Span(limit))
		}
		outlivesAssertion := err == nil && seconds > limits.AssertionLeft.Seconds()+tokenLifetimeMargin.Seconds()
		if outlivesAssertion && warning == "" {
			warning = fmt.Sprintf("the upstream's tokens far outlive the assertions (expires_in %.0f, against %s), "+
				"which RFC 7521 section 4.1 advises against; shorten their lifetime at the upstream",
				seconds, phrase.Span(limits.AssertionLeft))
		}
	}
	return warning, nil
}
