package validate

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
)

const (
	minRSABits    = 1024
	strongRSABits = 2048
	// maxRSABits keeps one member of a federation from making signatures costly.
	maxRSABits = 16384
	// minSecretBytes: one captured MAC is enough to guess a short secret offline.
	minSecretBytes = 16
)

// Key verifies an issuer's signatures or MACs.
type Key struct {
	// SHA256 is the fingerprint of the certificate, or of a key that came bare.
	SHA256 [sha256.Size]byte
	// NotAfter is the certificate's expiry, if there was one. It is not enforced:
	// a pinned certificate is only a container for its key.
	NotAfter time.Time

	material any
}

// ParseKeys reads certificates or public keys: PEM, DER, bare base64 or the leaves
// of PKCS#7, in any mix. An appended part that cannot be used is left out.
func ParseKeys(file []byte) ([]Key, error) {
	certificates, err := keyfile.Certificates(file)
	if err != nil {
		return nil, err
	}
	var keys []Key
	for _, c := range certificates {
		key, err := NewKey(c.Key)
		if err != nil && c.Appended {
			continue
		}
		if err != nil {
			return nil, err
		}
		key.SHA256 = sha256.Sum256(c.DER)
		key.NotAfter = c.NotAfter
		keys = append(keys, key)
	}
	return keys, nil
}

// NewKey returns the Key for an RSA or ECDSA public key.
func NewKey(public crypto.PublicKey) (Key, error) {
	switch public := public.(type) {
	case *rsa.PublicKey:
		bits := public.N.BitLen()
		if bits < minRSABits || bits > maxRSABits {
			return Key{}, fmt.Errorf("an RSA key of %d bits is never accepted; use %d to %d",
				bits, strongRSABits, maxRSABits)
		}
	case *ecdsa.PublicKey:
		if public.Params().BitSize < 256 {
			return Key{}, fmt.Errorf("the curve %s is not supported; use P-256, P-384 or P-521",
				public.Params().Name)
		}
	default:
		return Key{}, fmt.Errorf("a key of type %T is not supported; use RSA or ECDSA", public)
	}
	return Key{material: public}, nil
}

// NewSecret returns the Key for an HMAC secret.
func NewSecret(secret []byte) (Key, error) {
	if len(secret) < minSecretBytes {
		return Key{}, fmt.Errorf("the secret is shorter than %d bytes; make one with `openssl rand -hex 32`",
			minSecretBytes)
	}
	if _, err := keyfile.Certificates(secret); err == nil {
		return Key{}, errors.New("this is a certificate or public key, which is no secret; write `certificate`")
	}
	return Key{material: xmlsig.Secret(secret)}, nil
}

// Weak reports whether the key needs [Issuer.AcceptRSA1024].
func (k Key) Weak() bool {
	public, ok := k.material.(*rsa.PublicKey)
	return ok && public.N.BitLen() < strongRSABits
}

// Holds reports whether the key is this public one.
func (k Key) Holds(public crypto.PublicKey) bool {
	return keyfile.Certificate{Key: k.material}.Holds(public)
}

// Issuer is a trusted signer, and the leniencies granted to it alone.
type Issuer struct {
	Keys []Key
	// Audiences and Recipients are accepted besides those of the Validator.
	Audiences, Recipients []string
	// ClockSkew, unless nil, and MaxLifetime, unless zero, replace those of the Validator.
	ClockSkew   *time.Duration
	MaxLifetime time.Duration

	AcceptSHA1     bool // in the signature or the digest
	AcceptRSA1024  bool // RSA keys from 1024 up to 2047 bits
	AcceptCBC      bool // AES-CBC encryption
	AcceptResponse bool // an assertion that is still inside its samlp:Response
	AcceptNoNameID bool // the caller takes the subject from an attribute
	CheckAddress   bool // a confirmation's Address must be the sender's

	// SubjectAttribute is the attribute from which the caller takes the subject, if
	// any. Its values are read as strictly as a NameID.
	SubjectAttribute string

	// AcceptSignedResponse lets the signature of a Response stand for that of its
	// one assertion. It implies AcceptResponse.
	AcceptSignedResponse bool
	// AcceptPartialConfirmation takes confirmation data that has no Recipient, or
	// that leaves its NotOnOrAfter to Conditions.
	AcceptPartialConfirmation bool
	// AcceptEmptyReference takes URI="", or no URI, in the signature of a Response, or of
	// an Assertion that is the root of its document. That Assertion then needs no ID.
	AcceptEmptyReference bool
}

// Trust finds the issuer that an assertion claims to come from.
type Trust interface {
	// Issuer is given unverified text. Its error is for the operator; it wraps
	// ErrUnknownIssuer unless the answer cannot be known at the moment.
	Issuer(entityID string, now time.Time) (*Issuer, error)
}

// ErrUnknownIssuer is a Trust's "no".
var ErrUnknownIssuer = errors.New("the Issuer is not trusted")

// Issuers is a fixed Trust, by entity ID.
type Issuers map[string]*Issuer

// Issuer implements [Trust].
func (all Issuers) Issuer(entityID string, _ time.Time) (*Issuer, error) {
	if issuer := all[entityID]; issuer != nil {
		return issuer, nil
	}
	return nil, fmt.Errorf("%w: %.200q", ErrUnknownIssuer, entityID)
}
