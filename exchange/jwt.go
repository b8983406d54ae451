package exchange

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	// jwtBackdate: fosite fails on an iat that lies at all in its future.
	jwtBackdate = 10 * time.Second
	// jwtLifetime covers one hop, and an upstream clock that is a little ahead.
	jwtLifetime = time.Minute
)

// ReservedClaim reports whether a JWT claim is the hand-off's own, so that no
// attribute can be passed under its name.
func ReservedClaim(name string) bool {
	// Some JSON readers ignore letter case.
	return slices.ContainsFunc([]string{"iss", "sub", "aud", "iat", "exp", "nbf", "jti", "scope", "saml_issuer", "saml_exp"},
		func(ours string) bool { return strings.EqualFold(name, ours) })
}

type signer struct {
	grants, clients jose.Signer
	jwks            []byte
}

func newSigner(f *Forward) (*signer, error) {
	if len(f.Keys) == 0 {
		return nil, errors.New("the forward mode needs a key to sign with")
	}
	var published jose.JSONWebKeySet
	for i, key := range f.Keys {
		possible := algorithmsOf(key.Public())
		if possible == nil {
			return nil, fmt.Errorf("forward key %d cannot sign a JWT; use P-256, P-384, P-521, Ed25519, or RSA of 2048 bits or more", i+1)
		}
		public := jose.JSONWebKey{Key: key.Public(), Use: "sig", Algorithm: possible[0]}
		if slices.Contains(possible, f.Algorithm) {
			public.Algorithm = f.Algorithm
		} else if i == 0 && f.Algorithm != "" {
			return nil, fmt.Errorf("the first forward key cannot sign %s; write `algorithm %s`, or use another key", f.Algorithm, possible[0])
		}
		thumbprint, err := public.Thumbprint(crypto.SHA256)
		if err != nil {
			return nil, err
		}
		public.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
		published.Keys = append(published.Keys, public)
	}
	first := published.Keys[0]
	key := jose.SigningKey{Algorithm: jose.SignatureAlgorithm(first.Algorithm), Key: f.Keys[0]}
	options := func(typ string) *jose.SignerOptions {
		return new(jose.SignerOptions).WithType(jose.ContentType(typ)).WithHeader("kid", first.KeyID)
	}
	grants, err1 := jose.NewSigner(key, options("JWT"))
	clients, err2 := jose.NewSigner(key, options(cmp.Or(f.ClientTyp, "JWT")))
	jwks, err3 := json.Marshal(published)
	return &signer{grants, clients, jwks}, cmp.Or(err1, err2, err3)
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

func (a *attempt) grantJWT() (string, error) {
	claims := map[string]any{}
	for claim, values := range a.grant.passedAttributes() {
		if !ReservedClaim(claim) {
			claims[claim] = values
		}
	}
	claims["iss"], claims["sub"], claims["aud"] = a.config.Forward.Issuer, a.subject, a.config.Forward.Audience
	claims["saml_issuer"], claims["saml_exp"] = a.grant.Issuer, a.grant.Expires.Unix()
	if a.record.Scope != "" {
		claims["scope"] = a.record.Scope
	}
	return a.sign(a.signer.grants, claims)
}

// clientJWT is the client's private_key_jwt (RFC 7523 §2.2).
func (a *attempt) clientJWT() (string, error) {
	id, proof := a.record.ClientID, cmp.Or(a.client, a.grant)
	return a.sign(a.signer.clients, map[string]any{
		"iss": id, "sub": id, "aud": a.config.Forward.ClientAudience,
		"saml_issuer": proof.Issuer, "saml_exp": proof.Expires.Unix(),
	})
}

func (a *attempt) sign(with jose.Signer, claims map[string]any) (string, error) {
	now := a.config.Now()
	claims["iat"], claims["exp"], claims["jti"] = now.Add(-jwtBackdate).Unix(), now.Add(jwtLifetime).Unix(), newID()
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
