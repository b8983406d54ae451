package site

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"

	"github.com/go-jose/go-jose/v4"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// storedKey returns the signing key in Caddy's storage, and with create makes it the
// first time. Format version 1 is PKCS#8 in PEM, at saml_bearer/keys/v1/<kind>.pem.
// A key that cannot be read is never replaced: the upstream may have pinned it.
func storedKey(ctx context.Context, env Env, algorithm string, create bool) (crypto.Signer, error) {
	name := "saml_bearer/keys/v1/" + kindOf(algorithm) + ".pem"
	file, err := env.Storage.Load(ctx, name)
	if err != nil && !create {
		return nil, err
	}
	if errors.Is(err, fs.ErrNotExist) {
		file, err = createKey(ctx, env, name, algorithm)
	}
	var key crypto.Signer
	if err == nil {
		key, _, err = keyfile.PrivateKey(file)
	}
	if err != nil {
		advice := "restore it, or name one with `key <file>`"
		if errors.Is(err, fs.ErrPermission) {
			advice = phrase.Ownership
		}
		return nil, fmt.Errorf("the signing key %s in Caddy's storage: %w; %s", name, err, advice)
	}
	return key, nil
}

// createKey holds the storage's lock, so that nodes which share it agree on one key.
func createKey(ctx context.Context, env Env, name, algorithm string) ([]byte, error) {
	storage := env.Storage
	const lock = "saml_bearer_signing_key"
	if err := storage.Lock(ctx, lock); err != nil {
		return nil, err
	}
	defer func() { _ = storage.Unlock(ctx, lock) }()
	if file, err := storage.Load(ctx, name); !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	key, err := NewKey(algorithm)
	if err != nil {
		return nil, err
	}
	der, err1 := x509.MarshalPKCS8PrivateKey(key)
	thumbprint, err2 := (&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)
	if err := cmp.Or(err1, err2); err != nil {
		return nil, err
	}
	file := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	if err := storage.Store(ctx, name, file); err != nil {
		return nil, err
	}
	env.Log.Warn("a new signing key was made; back it up, and give it to any server that does not fetch Caddy's keys; "+
		"if Caddy had a key before, its storage was lost",
		zap.String("kid", base64.RawURLEncoding.EncodeToString(thumbprint)), zap.String("file", name))
	return file, nil
}

func kindOf(algorithm string) string {
	kinds := map[string]string{"": "p256", "ES256": "p256", "ES384": "p384", "ES512": "p521", "EdDSA": "ed25519"}
	return cmp.Or(kinds[algorithm], "rsa")
}

// NewKey makes a key for a JWS algorithm, which is ES256 if empty.
func NewKey(algorithm string) (crypto.Signer, error) {
	kind := kindOf(algorithm)
	switch kind {
	case "rsa":
		return rsa.GenerateKey(rand.Reader, 2048)
	case "ed25519":
		_, key, err := ed25519.GenerateKey(rand.Reader)
		return key, err
	}
	curves := map[string]elliptic.Curve{"p256": elliptic.P256(), "p384": elliptic.P384(), "p521": elliptic.P521()}
	return ecdsa.GenerateKey(curves[kind], rand.Reader)
}
