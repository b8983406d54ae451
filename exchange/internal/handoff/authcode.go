package handoff

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/login"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// AuthorizationCode logs the subject in at the upstream by a header, and turns
// the grant into the code that the login ends with (RFC 6749 §4.1).
type AuthorizationCode struct {
	Endpoint *url.URL
	// RedirectURIs are by client ID; the one for "" is for all others.
	RedirectURIs map[string]string
	UserHeader   string
	Params       url.Values
	Secret       string // proves that the user header is ours
	Signer       *Signer
}

func (m AuthorizationCode) redirectURI(clientID string) string {
	if own, ok := m.RedirectURIs[clientID]; ok {
		return own
	}
	return m.RedirectURIs[""]
}

func (m AuthorizationCode) check(decision Decision) *oauth.Refusal {
	switch {
	case decision.Grant == nil:
		return nil
	case !fitsAHeader(decision.Grant.Subject):
		// No server decodes this header, and each would turn such a name into another.
		return oauth.InvalidGrant.Refuse(oauth.SubjectNotAllowed,
			"the subject cannot be passed to the authorization server").
			Because("with `forward authorization_code`, a subject must be printable ASCII " +
				"with no space at either end; choose another with `subject_attribute`")
	case decision.ClientID == "":
		return oauth.InvalidClient.Refuse(oauth.NoClient, "the request names no client").
			Because("a code is issued to a client, and the request names none; " +
				"have it send its credentials or client_id, or set `upstream_client`")
	case m.redirectURI(decision.ClientID) == "":
		return oauth.UnauthorizedClient.Refuse(oauth.NoRedirectURI, "this client may not use a SAML grant").
			Because("no `redirect_uri` is for the client %s; if it is registered at the upstream, add one",
				phrase.Word(decision.ClientID))
	}
	return nil
}

func fitsAHeader(subject string) bool {
	isUnprintable := func(r rune) bool { return r < ' ' || r > '~' }
	return subject == strings.TrimSpace(subject) && !strings.ContainsFunc(subject, isUnprintable)
}

// Translate implements Mode.
func (m AuthorizationCode) Translate(
	ctx context.Context, decision Decision, upstream Upstream,
) (Fields, *oauth.Refusal) {
	fields := Fields{Header: http.Header{}}
	if m.Secret != "" {
		fields.Header.Set("X-Saml-Secret", m.Secret)
	}
	var refused *oauth.Refusal
	fields.Form, refused = m.Signer.clientParameters(decision.Client)
	if refused != nil || decision.Grant == nil {
		return fields, refused
	}

	verifier := rand.Text() + rand.Text() // RFC 7636 §4.1 wants 43 characters or more.
	state := rand.Text()
	redirectURI := m.redirectURI(decision.ClientID)
	header := fields.Header.Clone()
	header.Set(m.UserHeader, decision.Grant.Subject)
	setDetails(header, decision.Grant)
	result := login.Run(ctx, login.Request{
		URL:         m.authorizationURL(decision, redirectURI, state, verifier),
		Header:      header,
		RedirectURI: redirectURI,
		State:       state,
		Private:     append(slices.Clip(decision.Private), m.Secret),
	}, upstream)

	fields.Spent = result.CodeIssued
	maps.Copy(fields.Form, url.Values{
		"grant_type":    {"authorization_code"},
		"code":          {result.Code},
		"redirect_uri":  {redirectURI},
		"code_verifier": {verifier},
		"scope":         nil, // the code has it
	})
	return fields, result.Refusal
}

// authorizationURL takes nothing from the caller but the client ID and the scope.
func (m AuthorizationCode) authorizationURL(decision Decision, redirectURI, state, verifier string) *url.URL {
	challenge := sha256.Sum256([]byte(verifier))
	query := m.Endpoint.Query()
	maps.Copy(query, m.Params)
	maps.Copy(query, url.Values{
		"response_type": {"code"}, "client_id": {decision.ClientID}, "redirect_uri": {redirectURI}, "state": {state},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])}, "code_challenge_method": {"S256"},
	})
	if decision.Grant.Scope != "" {
		query.Set("scope", decision.Grant.Scope)
	}
	address := *m.Endpoint
	address.RawQuery = query.Encode()
	return &address
}
