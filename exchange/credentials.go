package exchange

import (
	"encoding/base64"
	"encoding/json"
	"strings"
)

// hasOwnCredentials reports whether the request authenticates its client in a
// way that only the upstream can judge.
func (q *request) hasOwnCredentials() bool {
	return q.authorization != "" || q.form.Has("client_secret") || q.client == nil && q.form.Has("client_assertion")
}

// namedClient returns the client that the request claims to be, or "". The
// upstream may go by any of the places that name one, so they must agree.
// If a credential cannot be read, nobody knows whom it names: certain is false.
func (q *request) namedClient() (id string, certain bool, refused *refusal) {
	names := []string{q.form.Get("client_id")}
	certain = true
	if q.authorization != "" {
		name := basicUser(q.authorization)
		names, certain = append(names, name), name != ""
	}
	if q.form.Has("client_assertion") {
		name := jwtSubject(q.form.Get("client_assertion"))
		names, certain = append(names, name), certain && name != ""
	}
	for _, name := range names {
		if name != "" && id != "" && name != id {
			return "", false, invalidClient.refuse(clientIDMismatch, "the request names two different clients").
				because("the request names both the client %.80q and the client %.80q", id, name)
		}
		if name != "" {
			id = name
		}
	}
	return id, certain, nil
}

// basicUser returns the client ID of HTTP Basic (RFC 6749 §2.3.1), or "".
func basicUser(authorization string) string {
	scheme, encoded, _ := strings.Cut(authorization, " ")
	decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	user, _, complete := strings.Cut(string(decoded), ":")
	if err != nil || !complete || !strings.EqualFold(scheme, "Basic") {
		return ""
	}
	return unescape(user)
}

// jwtSubject returns the client that a JWT claims to be (RFC 7523 §3), or "".
// It verifies nothing.
func jwtSubject(token string) string {
	parts := strings.SplitN(token, ".", 4)
	if len(parts) != 3 || len(token) > smallBody {
		return ""
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil {
		return ""
	}
	members, _ := readObject(payload) // none, if it is not an object
	subject, seen := "", false
	for _, m := range members {
		if !m.is("sub") {
			continue
		}
		// Parsers differ on which of two counts, and on letter case.
		if seen || m.name != "sub" || json.Unmarshal(m.value, &subject) != nil {
			return ""
		}
		seen = true
	}
	return subject
}
