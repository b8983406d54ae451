package xmlsig

import (
	"bytes"
	"crypto/subtle"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// Members are the folded parts of a document. The zero value means that there are none.
type Members struct {
	Outline *xmltree.Outline
	// Read is given each member while the member is open, in the form that was hashed.
	// The digest is not yet checked then, so the caller must discard all that Read
	// found unless VerifyMembers succeeds.
	Read func(*etree.Element)
}

// Verified is a signature that holds. Only Verify and VerifyMembers fill one in.
// A zero or nil Verified proves nothing: it has no element, signature or key.
type Verified struct {
	signature *Signature
	key       int
}

// Element returns the very tree that was hashed. It is canonical, detached from
// its parent, and without its Signature.
func (v *Verified) Element() *etree.Element {
	if v.Signature() == nil {
		return nil
	}
	return v.signature.signed
}

// Signature returns the signature that holds.
func (v *Verified) Signature() *Signature {
	if v == nil {
		return nil
	}
	return v.signature
}

// Key returns the index of the key that made the signature, or -1 if v proves nothing.
func (v *Verified) Key() int {
	if v.Signature() == nil {
		return -1
	}
	return v.key
}

// Verify checks the signature against each key, which is an *rsa.PublicKey, an
// *ecdsa.PublicKey or a Secret. Verify changes the tree, so call it only once.
func (s *Signature) Verify(keys []any) (*Verified, error) { return s.VerifyMembers(keys, Members{}) }

// VerifyMembers is Verify for the root of an Outline.
func (s *Signature) VerifyMembers(keys []any, members Members) (*Verified, error) {
	if s.wholeDocument {
		s.signed.Parent().Attr = nil // a whole document inherits no namespaces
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
		instruction, ok := token.(*etree.ProcInst)
		if !ok {
			continue
		}
		if instruction.Index() < root.Index() {
			before = appendInstruction(before, instruction)
			before = append(before, '\n')
		} else {
			after = append(after, '\n')
			after = appendInstruction(after, instruction)
		}
	}
	return before, after
}
