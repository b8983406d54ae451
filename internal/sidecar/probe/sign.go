package probe

import (
	"bytes"
	"crypto"
	"encoding/base64"
	"encoding/json"
	"maps"

	"github.com/go-jose/go-jose/v4"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

// open reads a JWT of a rehearsal, so there is nothing to verify.
func open(jwt string) (jose.Header, []byte, error) {
	all := []jose.SignatureAlgorithm{
		jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	}
	parsed, err := jose.ParseSignedCompact(jwt, all)
	if err != nil {
		return jose.Header{}, nil, err
	}
	return parsed.Signatures[0].Header, parsed.UnsafePayloadWithoutVerification(), nil
}

// signAgain returns a JWT with the same header, some other claims, and a signature by key.
func signAgain(jwt string, key crypto.Signer, changes map[string]any) (string, error) {
	header, payload, err := open(jwt)
	if err != nil {
		return "", err
	}
	var claims map[string]any
	decoder := json.NewDecoder(bytes.NewReader(payload))
	decoder.UseNumber()
	if err := decoder.Decode(&claims); err != nil {
		return "", err
	}
	maps.Copy(claims, changes)
	payload, _ = json.Marshal(claims) // They came from JSON.
	options := (&jose.SignerOptions{ExtraHeaders: header.ExtraHeaders}).WithHeader("kid", header.KeyID)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(header.Algorithm), Key: key}, options)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// forgeJWT returns what a stranger could make of a JWT: the same claims, signed by a new key or not at all.
func forgeJWT(jwt string, unsigned bool) (string, error) {
	header, payload, err := open(jwt)
	if err != nil {
		return "", err
	}
	if unsigned {
		encode := base64.RawURLEncoding.EncodeToString
		return encode([]byte(`{"alg":"none","typ":"JWT"}`)) + "." + encode(payload) + ".", nil
	}
	key, err := site.NewKey(header.Algorithm)
	if err != nil {
		return "", err
	}
	return signAgain(jwt, key, nil)
}
