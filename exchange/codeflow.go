package exchange

import (
	"cmp"
	"errors"
	"net/url"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
)

// CodeFlow describes the authorization_code mode.
type CodeFlow struct {
	// AuthorizationEndpoint is the upstream's, as a public URL of this site. Required.
	AuthorizationEndpoint string `json:"authorization_endpoint,omitempty"`
	// RedirectURIs are as the clients are registered. They are never fetched. Required.
	RedirectURIs []RedirectURI `json:"redirect_uris,omitempty"`
	// UserHeader tells the upstream's login who the subject is. It is removed from
	// every other request, and so is each name that begins with it.
	// Default: X-Saml-Subject.
	UserHeader string `json:"user_header,omitempty"`
	// Strip lists further headers that the upstream trusts, to be removed likewise.
	// A * at the end of a name stands for any text.
	Strip []string `json:"strip,omitempty"`
	// AddScopes are always asked for with a SAML grant, and allowed in the answer.
	// Unlike the other fields, they apply in every mode.
	AddScopes []string `json:"add_scopes,omitempty"`
	// Params are added to the authorization request.
	Params map[string][]string `json:"params,omitempty"`
}

// RedirectURI is where the upstream sends a client's code.
type RedirectURI struct {
	// URL is the redirect URI, to the letter.
	URL string `json:"url"`
	// Clients are the client IDs that it is for. Default: all that have no other.
	Clients []string `json:"clients,omitempty"`
}

// Reserved returns the headers that no caller may send, besides X-Saml-*. A * at
// the end of a name stands for any text.
func (f CodeFlow) Reserved() []string {
	if f.UserHeader == "" {
		return f.Strip
	}
	return append([]string{f.UserHeader + "*"}, f.Strip...)
}

func newCodeFlow(f Forward, signer *handoff.Signer) (handoff.Mode, error) {
	endpoint, err := url.Parse(f.AuthorizationEndpoint)
	if err != nil || endpoint.Host == "" {
		return nil, errors.New("the authorization_code mode needs the URL of the authorization endpoint")
	}
	byClient := map[string]string{}
	for _, uri := range f.RedirectURIs {
		if len(uri.Clients) == 0 {
			byClient[""] = uri.URL
		}
		for _, id := range uri.Clients {
			byClient[id] = uri.URL
		}
	}
	return handoff.AuthorizationCode{
		Endpoint: endpoint, RedirectURIs: byClient, UserHeader: cmp.Or(f.UserHeader, "X-Saml-Subject"),
		Params: f.Params, Secret: f.Secret, Signer: signer,
	}, nil
}
