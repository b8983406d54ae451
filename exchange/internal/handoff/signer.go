package handoff

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

const (
	// jwtBackdate: fosite fails on an iat that lies at all in its future.
	jwtBackdate = 10 * time.Second
	// jwtLifetime covers one hop, and an upstream clock that is a little ahead.
	jwtLifetime = time.Minute
)

// ReservedClaim reports whether a claim is the Signer's own.
func ReservedClaim(name string) bool {
	ours := []string{"iss", "sub", "aud", "iat", "exp", "nbf", "jti", "scope", "saml_issuer", "saml_exp"}
	// Some JSON readers ignore letter case.
	return slices.ContainsFunc(ours, func(claim string) bool { return strings.EqualFold(name, claim) })
}

// SignerOptions describe the JWTs. exchange.Forward says what each one means.
type SignerOptions struct {
	Issuer, Audience          string
	ClientAudience, ClientTyp string
	Keys                      []crypto.Signer
	Algorithm                 string
	Now                       func() time.Time
}

// Signer makes the JWTs of the modes that need them.
type Signer struct {
	options         SignerOptions
	grants, clients jose.Signer
}

// NewSigner returns a Signer that signs with the first key, and the JWKS of all.
func NewSigner(o SignerOptions) (*Signer, []byte, error) {
	if len(o.Keys) == 0 {
		return nil, nil, errors.New("the forward mode needs a key to sign with")
	}
	var published jose.JSONWebKeySet
	for i, key := range o.Keys {
		possible := algorithmsOf(key.Public())
		if possible == nil {
			return nil, nil, fmt.Errorf("forward key %d cannot sign a JWT; "+
				"use P-256, P-384, P-521, Ed25519, or RSA of 2048 bits or more", i+1)
		}
		public := jose.JSONWebKey{Key: key.Public(), Use: "sig", Algorithm: possible[0]}
		if slices.Contains(possible, o.Algorithm) {
			public.Algorithm = o.Algorithm
		} else if i == 0 && o.Algorithm != "" {
			return nil, nil, fmt.Errorf("the first forward key cannot sign %s; "+
				"write `algorithm %s`, or use another key", o.Algorithm, possible[0])
		}
		thumbprint, err := public.Thumbprint(crypto.SHA256)
		if err != nil {
			return nil, nil, err
		}
		public.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
		published.Keys = append(published.Keys, public)
	}
	first := published.Keys[0]
	key := jose.SigningKey{Algorithm: jose.SignatureAlgorithm(first.Algorithm), Key: o.Keys[0]}
	header := func(typ string) *jose.SignerOptions {
		return new(jose.SignerOptions).WithType(jose.ContentType(typ)).WithHeader("kid", first.KeyID)
	}
	grants, err1 := jose.NewSigner(key, header("JWT"))
	clients, err2 := jose.NewSigner(key, header(cmp.Or(o.ClientTyp, "JWT")))
	jwks, err3 := json.Marshal(published)
	return &Signer{options: o, grants: grants, clients: clients}, jwks, cmp.Or(err1, err2, err3)
}

// algorithmsOf lists what a key can sign, the usual one first.
func algorithmsOf(key crypto.PublicKey) []string {
	switch key := key.(type) {
	case *rsa.PublicKey:
		if key.N.BitLen() >= 2048 {
			return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"}
		}
	case *ecdsa.PublicKey:
		return map[int][]string{256: {"ES256"}, 384: {"ES384"}, 521: {"ES512"}}[key.Params().BitSize]
	case ed25519.PublicKey:
		return []string{"EdDSA"}
	}
	return nil
}

func (s *Signer) grantJWT(grant *Grant) (string, *oauth.Refusal) {
	claims := map[string]any{}
	// Not a ReservedClaim: an attribute that is configured under this name keeps it.
	if grant.SubjectQualifier != "" {
		claims["saml_qualifier"] = grant.SubjectQualifier
	}
	for claim, values := range grant.Attributes {
		if !ReservedClaim(claim) {
			claims[claim] = values
		}
	}
	claims["iss"] = s.options.Issuer
	claims["sub"] = grant.Subject
	claims["aud"] = s.options.Audience
	claims["saml_issuer"] = grant.Issuer
	claims["saml_exp"] = grant.Expires.Unix()
	if grant.Scope != "" {
		claims["scope"] = grant.Scope
	}
	return s.sign(s.grants, claims)
}

// clientParameters authenticate a client by private_key_jwt (RFC 7523 §2.2).
// They are empty if there is no client to vouch for.
func (s *Signer) clientParameters(client *Client) (url.Values, *oauth.Refusal) {
	if client == nil {
		return url.Values{}, nil
	}
	token, refused := s.sign(s.clients, map[string]any{
		"iss": client.ID, "sub": client.ID, "aud": s.options.ClientAudience,
		"saml_issuer": client.Issuer, "saml_exp": client.Expires.Unix(),
	})
	return url.Values{
		"client_id": {client.ID}, "client_assertion_type": {oauth.JWTClient}, "client_assertion": {token},
	}, refused
}

func (s *Signer) sign(with jose.Signer, claims map[string]any) (string, *oauth.Refusal) {
	now := s.options.Now()
	claims["iat"] = now.Add(-jwtBackdate).Unix()
	claims["exp"] = now.Add(jwtLifetime).Unix()
	claims["jti"] = rand.Text()
	token, err := serialize(with, claims)
	if err != nil {
		return "", oauth.ServerError.Refuse(oauth.HandOffFailed, "the request could not be forwarded").
			Because("signing the JWT: %v", err)
	}
	return token, nil
}

func serialize(with jose.Signer, claims map[string]any) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	signed, err := with.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
