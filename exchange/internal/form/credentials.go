package form

import (
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// NamedClient reads each place that can name a client. The upstream may go by
// any of them, so they must agree. isGuarded tells the clients that a name is not enough for.
func (r Request) NamedClient(isGuarded func(id string) bool) (oauth.NamedClient, *oauth.Refusal) {
	hasJWT := r.ClientAssertion == nil && r.Form.Has("client_assertion")
	client := oauth.NamedClient{
		ID:             r.Form.Get("client_id"),
		HasCredentials: r.Authorization != "" || r.Form.Has("client_secret") || hasJWT,
	}
	if r.ClientAssertion != nil {
		return client, nil // The policy refuses any other credential beside it, whomever that names.
	}
	var names []string
	if r.Authorization != "" {
		names = append(names, basicUser(r.Authorization, client.ID, isGuarded))
	}
	if hasJWT {
		names = append(names, jwtSubject(r.Form.Get("client_assertion")))
	}
	for _, name := range names {
		switch {
		case name == "":
			client.Uncertain = true
		case client.ID != "" && client.ID != name:
			refused := oauth.InvalidClient.Refuse(oauth.ClientIDMismatch, "the request names two different clients")
			return oauth.NamedClient{}, refused.
				Because("the request names both the client %.80q and the client %.80q", client.ID, name)
		default:
			client.ID = name
		}
	}
	return client, nil
}

// basicUser returns the client ID of HTTP Basic (RFC 6749 §2.3.1), or "". Many
// clients do not form-encode it. One that is the client_id parameter to the letter
// shows that, and is not decoded. Before all else comes a reading that is
// guarded, since no spelling of an ID may get round what we check of that client.
func basicUser(authorization, parameter string, isGuarded func(id string) bool) string {
	user, _, _ := readBasic(authorization)
	decoded := unescape(user)
	keepingPlus := unescape(strings.ReplaceAll(user, "+", "%2B"))
	for _, reading := range []string{user, decoded, keepingPlus} {
		if isGuarded(reading) {
			return reading
		}
	}
	if user == parameter {
		return user
	}
	return decoded
}

// readBasic returns the two halves of HTTP Basic as they were sent. Unless ok, both are empty.
func readBasic(authorization string) (user, password string, ok bool) {
	scheme, encoded, _ := strings.Cut(authorization, " ")
	decoded, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	user, password, complete := strings.Cut(string(decoded), ":")
	if err != nil || !complete || !strings.EqualFold(scheme, "Basic") {
		return "", "", false
	}
	return user, password, true
}

// HasMalformedCredential reports whether the request has HTTP Basic or a JWT whose
// client we cannot read, but a laxer server might.
func (r Request) HasMalformedCredential() bool {
	if r.Form.Has("client_assertion") && jwtSubject(r.Form.Get("client_assertion")) == "" {
		return true
	}
	_, _, ok := readBasic(r.Authorization)
	return !ok && strings.HasPrefix(strings.ToLower(r.Authorization), "basic")
}

// ClientSecret returns each way to read the secret of a request, which must be its
// one credential. In HTTP Basic, it may be form-encoded or not.
func (r Request) ClientSecret() (readings []string, refused *oauth.Refusal) {
	_, password, isBasic := readBasic(r.Authorization)
	inForm := r.Form.Has("client_secret")
	switch {
	case r.Form.Has("client_assertion"), r.Authorization != "" && !isBasic:
		return nil, oauth.InvalidClient.Refuse(oauth.NoClientSecret, "the client must authenticate with its secret").
			Because("the client has a `secret`, but the request has a JWT or an Authorization header that is not " +
				"HTTP Basic, which Caddy cannot check; have the client send its secret alone")
	case isBasic && inForm:
		return nil, oauth.InvalidClient.Refuse(oauth.TwoCredentials,
			"the client's secret must come by HTTP Basic or as client_secret, not both")
	case isBasic:
		return []string{password, unescape(password)}, nil
	}
	return []string{r.Form.Get("client_secret")}, nil
}

// jwtSubject returns the client that a JWT claims to be (RFC 7523 §3), or "".
// It verifies nothing.
func jwtSubject(token string) string {
	parts := strings.SplitN(token, ".", 4)
	if len(parts) != 3 || len(token) > body.Small {
		return ""
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil {
		return ""
	}
	members, _ := wire.ReadObject(payload) // none, if it is not an object
	var subject string
	var seen bool
	for _, m := range members {
		if !m.Is("sub") {
			continue
		}
		// Parsers differ on which of two counts, and on letter case.
		if seen || m.Name != "sub" {
			return ""
		}
		if err := json.Unmarshal(m.Value, &subject); err != nil {
			return ""
		}
		seen = true
	}
	return subject
}
