// Package fositeserver is a real authorization server that knows no SAML:
// ory/fosite with its RFC 7523 grant, trusting the keys at one JWKS URL.
package fositeserver

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v3"
	"github.com/ory/fosite"
	"github.com/ory/fosite/compose"
	"github.com/ory/fosite/handler/oauth2"
	"github.com/ory/fosite/storage"
)

// The one client that the server knows.
const (
	ClientID     = "partner"
	ClientSecret = "partner-secret"
)

// store trusts the sidecar to name any subject; fosite's own wants each listed.
type store struct {
	*storage.MemoryStore
	issuer, jwksURL string
	client          *http.Client
}

func (s *store) GetPublicKeys(ctx context.Context, issuer, _ string) (*jose.JSONWebKeySet, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.jwksURL, nil)
	if err != nil || issuer != s.issuer {
		return nil, fosite.ErrNotFound
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	keys := new(jose.JSONWebKeySet)
	return keys, json.NewDecoder(response.Body).Decode(keys)
}

func (s *store) GetPublicKey(ctx context.Context, issuer, subject, id string) (*jose.JSONWebKey, error) {
	keys, err := s.GetPublicKeys(ctx, issuer, subject)
	if err != nil || len(keys.Key(id)) == 0 {
		return nil, fosite.ErrNotFound
	}
	return &keys.Key(id)[0], nil
}

func (*store) GetPublicKeyScopes(context.Context, string, string, string) ([]string, error) {
	return []string{"read", "write"}, nil
}

// New serves /oauth/token and /oauth/introspect. tokenURL is the public one,
// which is also the sidecar's iss. client fetches jwksURL.
func New(tokenURL, jwksURL string, client *http.Client) (http.Handler, error) {
	config := &fosite.Config{
		GlobalSecret: []byte(rand.Text() + rand.Text()), TokenURL: tokenURL, AccessTokenLifespan: 10 * time.Minute,
		HashCost: 4, SendDebugMessagesToClients: true,
	}
	hashed, err := config.GetSecretsHasher(context.Background()).Hash(context.Background(), []byte(ClientSecret))
	if err != nil {
		return nil, err
	}
	s := &store{storage.NewMemoryStore(), tokenURL, jwksURL, client}
	s.Clients[ClientID] = &fosite.DefaultClient{ID: ClientID, Secret: hashed, GrantTypes: []string{string(fosite.GrantTypeJWTBearer)}}
	provider := compose.Compose(config, s, compose.NewOAuth2HMACStrategy(config),
		compose.RFC7523AssertionGrantFactory, compose.OAuth2TokenIntrospectionFactory)

	mux := http.NewServeMux()
	mux.HandleFunc("/oauth/token", func(w http.ResponseWriter, r *http.Request) {
		request, err := provider.NewAccessRequest(r.Context(), r, new(oauth2.JWTSession))
		var response fosite.AccessResponder
		if err == nil {
			response, err = provider.NewAccessResponse(r.Context(), request)
		}
		if err != nil {
			provider.WriteAccessError(r.Context(), w, request, err)
			return
		}
		provider.WriteAccessResponse(r.Context(), w, request, response)
	})
	mux.HandleFunc("/oauth/introspect", func(w http.ResponseWriter, r *http.Request) {
		response, err := provider.NewIntrospectionRequest(r.Context(), r, new(oauth2.JWTSession))
		if err != nil {
			provider.WriteIntrospectionError(r.Context(), w, err)
			return
		}
		provider.WriteIntrospectionResponse(r.Context(), w, response)
	})
	return mux, nil
}
