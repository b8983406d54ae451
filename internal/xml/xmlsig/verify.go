package xmlsig

import (
	"bytes"
	"crypto/subtle"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// Members are the folded parts of a document. It is zero if there are none.
type Members struct {
	Outline *xmltree.Outline
	// Read is given each one while it is open, as it was hashed. What it finds is
	// worth nothing unless the signature then holds.
	Read func(*etree.Element)
}

// Verified is a signature that holds. Only Verify can make one that has an Element.
type Verified struct {
	signature *Signature
	key       int
}

// Element returns the very tree that was hashed. It is canonical, detached from
// its parent, and without its Signature.
func (v *Verified) Element() *etree.Element { return v.signature.signed }

// Signature returns the signature that holds.
func (v *Verified) Signature() *Signature { return v.signature }

// Key returns the index of the key that made the signature.
func (v *Verified) Key() int { return v.key }

// Verify checks the signature against each key, which is an *rsa.PublicKey, an
// *ecdsa.PublicKey or a Secret. It changes the tree, so it can be called once.
func (s *Signature) Verify(keys []any) (*Verified, error) { return s.VerifyMembers(keys, Members{}) }

// VerifyMembers is Verify for the root of an Outline.
func (s *Signature) VerifyMembers(keys []any, members Members) (*Verified, error) {
	if s.wholeDocument {
		s.signed.Parent().Attr = nil // it was signed as a document, which inherits nothing
	}
	var info bytes.Buffer
	if err := s.infoForm.write(&info, s.signedInfo, Members{}); err != nil {
		return nil, err
	}
	hash := s.method.hash.New()
	hash.Write(info.Bytes())
	digest := hash.Sum(nil)
	for i, key := range keys {
		// Check the signature over SignedInfo before the digest. Canonicalizing the whole
		// document is costly, so a sender without a genuine signature must not cause it.
		if !s.method.verify(key, info.Bytes(), digest, s.value) {
			continue
		}
		if err := s.verifyDigest(members); err != nil {
			return nil, err
		}
		return &Verified{signature: s, key: i}, nil
	}
	return nil, ErrNoKey
}

func (s *Signature) verifyDigest(members Members) error {
	s.signed.RemoveChild(s.element)
	hash := s.digestHash.New()
	var before, after []byte
	if s.wholeDocument {
		before, after = instructionsAround(s.signed)
	}
	hash.Write(before)
	if err := s.contentForm.write(hash, s.signed, members); err != nil {
		return err
	}
	hash.Write(after)
	if subtle.ConstantTimeCompare(hash.Sum(nil), s.digest) != 1 {
		return ErrDigest
	}
	return nil
}

// instructionsAround returns the canonical form of what stands beside a root,
// such as the xml-stylesheet of published metadata.
func instructionsAround(root *etree.Element) (before, after []byte) {
	for _, token := range root.Parent().Child {
		switch instruction, ok := token.(*etree.ProcInst); {
		case !ok:
		case token.Index() < root.Index():
			before = append(appendInstruction(before, instruction), '\n')
		default:
			after = appendInstruction(append(after, '\n'), instruction)
		}
	}
	return before, after
}
