package exchange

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

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// farOutlives is by how much a token may outlast its assertion without a
// warning. A five-minute assertion for a one-hour token is usual.
const farOutlives = time.Hour

// guard holds the upstream's success to what the grant allows (RFC 7521 §4.1),
// and sends it. The claim stays either way, because a token exists.
func (a *attempt) guard(response *interceptor) *refusal {
	members, write, err := readToken(response)
	var refused *refusal
	if err != nil {
		refused = withheld(tokenUnreadable, "the upstream's success cannot be checked: %v; does `reverse_proxy` lead to the token endpoint?", err)
	} else if refused = a.checkTokenScope(members); refused == nil {
		refused = a.checkTokenLifetime(members)
	}
	if refused != nil {
		response.discard()
		return refused
	}
	isRefresh := func(m member) bool { return m.is("refresh_token") }
	if !a.config.KeepRefreshToken && slices.ContainsFunc(members, isRefresh) {
		response.replace(write(slices.DeleteFunc(members, isRefresh)))
	}
	response.send()
	return nil
}

func isAccessToken(m member) bool { return m.is("access_token") }

func withheld(reason validate.Reason, format string, args ...any) *refusal {
	return serverError.refuse(reason, "the authorization server's answer was withheld").because(format, args...)
}

// readToken reads a token response, and returns the way to write it again.
func readToken(response *interceptor) ([]member, func([]member) []byte, error) {
	body, err := response.decoded()
	if err != nil {
		return nil, nil, err
	}
	// The client may not have asked for the upstream's compression.
	if response.Header().Get("Content-Encoding") != "" {
		response.replace(body)
	}
	members, err := readObject(body)
	if err == nil {
		return members, writeObject, checkShape(members)
	}
	// Servers older than RFC 6749 answer with a form, some as text/plain.
	mediaType, _, _ := mime.ParseMediaType(response.Header().Get("Content-Type"))
	if mediaType != formType && mediaType != "text/plain" {
		return nil, nil, err
	}
	members, err = readPairs(body)
	return members, writePairs, cmp.Or(err, checkShape(members))
}

// checkShape refuses an answer in which a token could hide under other names.
// Some servers send their errors with a 200.
func checkShape(members []member) error {
	if !slices.ContainsFunc(members, isAccessToken) &&
		(len(members) == 0 || slices.ContainsFunc(members, func(m member) bool { return !strings.HasPrefix(m.name, "error") })) {
		return errors.New("it has no access_token")
	}
	return nil
}

func (a *attempt) checkTokenScope(members []member) *refusal {
	for _, m := range members {
		if a.granted == nil || !m.is("scope") {
			continue
		}
		lists := make([]string, 1) // some servers send an array
		if json.Unmarshal(m.value, &lists[0]) != nil && json.Unmarshal(m.value, &lists) != nil {
			return withheld(tokenUnreadable, "the token's scope is neither a string nor an array of strings")
		}
		for scope := range scopesOf(strings.Join(lists, " ")) {
			if !slices.Contains(a.granted, scope) {
				return withheld(tokenScope, "the upstream gave the scope %.80q, but the issuer's rules grant %s; narrow it at the upstream, or add it to `scopes`",
					scope, phrase.List(a.granted))
			}
		}
	}
	return nil
}

func (a *attempt) checkTokenLifetime(members []member) *refusal {
	limit, stated := a.config.MaxTokenLifetime, false
	for _, m := range members {
		if !m.is("expires_in") {
			continue
		}
		stated = true
		seconds, err := strconv.ParseFloat(strings.Trim(string(m.value), `"`), 64)
		// Some servers write 0 or -1 for a token that never expires.
		if within := err == nil && seconds > 0 && seconds <= limit.Seconds(); limit > 0 && !within {
			return withheld(tokenLifetime, "the token's expires_in is %.24s, and `max_token_lifetime` is %s; shorten it at the upstream", m.value, phrase.Span(limit))
		}
		left := a.grant.Expires.Sub(a.now)
		if err == nil && seconds > left.Seconds()+farOutlives.Seconds() && a.warnedOfLifetime.CompareAndSwap(false, true) {
			a.record.Warning = fmt.Sprintf("the upstream's tokens far outlive the assertions (expires_in %.0f, against %s), which RFC 7521 section 4.1 advises against; shorten their lifetime at the upstream",
				seconds, phrase.Span(left))
		}
	}
	if limit > 0 && !stated && slices.ContainsFunc(members, isAccessToken) {
		return withheld(tokenLifetime, "the token has no expires_in, so it cannot be held to `max_token_lifetime`")
	}
	return nil
}
