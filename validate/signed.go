package validate

import (
	"bytes"
	"encoding/hex"
	"errors"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// signed is an Assertion that a key of its issuer has signed. Only the signature
// check makes one, and nothing else opens an encrypted part or accepts.
type signed struct {
	// root is the Assertion as it was hashed, without its Signature. With
	// byResponse, it was hashed as a part of the Response, or its ciphertext was.
	root       *etree.Element
	issuer     *Issuer
	proof      *proof
	byResponse bool
	wrapping

	// What openPart has met.
	hasEncryptedPart, hasCBCPart bool
}

// judge reads every claim from the signed tree, and accepts the assertion if all
// rules hold: those found so far, and those of the claims.
func (s *signed) judge(expected expectations, found findings) (*Report, findings) {
	read := claimReader{expectations: expected, open: s.openPart}.read(s.root)
	found = append(found, read.found...)

	claims := read.claims
	claims.EncryptedParts = s.hasEncryptedPart
	if claims.ID == "" {
		// A replay store needs a name that no sender can change.
		claims.ID = "digest:" + hex.EncodeToString(s.proof.signature().ContentDigest())
	}
	report := &Report{
		Refusal:    found.refusal(),
		Verified:   true,
		Claims:     claims,
		Notes:      read.notes,
		Leniencies: s.leniencies(read.partialConfirmation),
	}
	if report.Refusal == nil {
		report.Accepted = &report.Claims
	}
	return report, found
}

// openPart decrypts an EncryptedID or EncryptedAttribute of the signed tree. An
// error that is a Refusal arose before any decryption, so it tells of no plaintext.
func (s *signed) openPart(el *etree.Element) (plaintext, error) {
	s.hasEncryptedPart = true
	envelope, err := xmlenc.Read(el)
	if err != nil {
		return plaintext{}, refusalOf(err, DecryptionFailed)
	}
	if envelope.IsCBC() {
		if !s.issuer.AcceptCBC {
			return plaintext{}, cbcNotAccepted()
		}
		s.hasCBCPart = true
	}
	text, err := s.decrypter.Open(envelope)
	if errors.Is(err, xmltree.ErrLimit) {
		return plaintext{}, refusalOf(err, LimitExceeded)
	}
	if err != nil {
		return plaintext{}, err
	}
	// In UTF-16, nearly any block is legal text. An issuer could then wrap another's
	// CBC blocks in a NameID of its own, and have them decrypted. UTF-16 markup has
	// zero bytes, and XML Encryption's UTF-8 has none.
	if envelope.IsCBC() && bytes.IndexByte(text, 0) >= 0 {
		return plaintext{}, errors.New("its plaintext is not XML in UTF-8")
	}
	return plaintext{text: text, encrypted: el, asSent: s.asSent[el]}, nil
}

// leniencies names the Accept options without which the assertion would be refused.
func (s *signed) leniencies(partialConfirmation bool) []string {
	var needed []string
	if s.isCBC() || s.hasCBCPart {
		needed = append(needed, "aes_cbc")
	}
	if s.proof.signature().UsesSHA1() {
		needed = append(needed, "sha1")
	}
	if s.proof.key.Weak() {
		needed = append(needed, "rsa_1024")
	}
	if s.proof.signature().EmptyReference() {
		needed = append(needed, "empty_reference")
	}
	if s.inResponse {
		if s.issuer.AcceptResponse && !s.byResponse {
			needed = append(needed, "response")
		} else {
			needed = append(needed, "signed_response")
		}
	}
	if partialConfirmation {
		needed = append(needed, "partial_confirmation")
	}
	return needed
}
