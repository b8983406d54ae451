// Package mint makes signed assertions, for trying a set-up without an IdP.
package mint

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"encoding/asn1"
	"io"
	"math/big"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
)

// Assertion is what to say.
type Assertion struct {
	Issuer, Subject, Recipient string
	Audiences                  []string
	SubjectFormat              string
	AuthnContext               string
	// Attributes are names and values. A repeated name gathers its values.
	Attributes [][2]string
	Now        time.Time
	Lifetime   time.Duration
}

// Sign returns the XML, signed with SHA-256 and exclusive canonicalization.
// certificate is DER, for KeyInfo, or nil.
func (a Assertion) Sign(key crypto.Signer, certificate []byte) ([]byte, error) {
	if public, ok := key.Public().(*ecdsa.PublicKey); ok {
		key = joinedECDSA{key, (public.Params().BitSize + 7) / 8}
	}
	signing, err := dsig.NewSigningContext(key, [][]byte{certificate})
	if err != nil {
		return nil, err
	}
	signing.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	root := a.tree()
	signature, err := signing.ConstructSignature(root, true)
	if err != nil {
		return nil, err
	}
	if certificate == nil {
		signature.RemoveChild(signature.SelectElement("KeyInfo"))
	}
	root.InsertChildAt(1, signature) // after Issuer, as the schema has it
	document := etree.NewDocumentWithRoot(root)
	document.WriteSettings = etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true}
	return document.WriteToBytes()
}

func (a Assertion) tree() *etree.Element {
	add := func(parent *etree.Element, name string, attributes ...string) *etree.Element {
		el := parent.CreateElement("saml:" + name)
		for i := 0; i+1 < len(attributes); i += 2 {
			if attributes[i+1] != "" {
				el.CreateAttr(attributes[i], attributes[i+1])
			}
		}
		return el
	}
	const layout = "2006-01-02T15:04:05.000Z"
	now, expiry := a.Now.UTC().Format(layout), a.Now.Add(a.Lifetime).UTC().Format(layout)
	root := add(&etree.NewDocument().Element, "Assertion",
		"xmlns:saml", "urn:oasis:names:tc:SAML:2.0:assertion", "ID", "_"+rand.Text(), "IssueInstant", now, "Version", "2.0")
	add(root, "Issuer").SetText(a.Issuer)
	subject := add(root, "Subject")
	add(subject, "NameID", "Format", a.SubjectFormat).SetText(a.Subject)
	confirmation := add(subject, "SubjectConfirmation", "Method", "urn:oasis:names:tc:SAML:2.0:cm:bearer")
	add(confirmation, "SubjectConfirmationData", "NotOnOrAfter", expiry, "Recipient", a.Recipient)
	restriction := add(add(root, "Conditions", "NotOnOrAfter", expiry), "AudienceRestriction")
	for _, audience := range a.Audiences {
		add(restriction, "Audience").SetText(audience)
	}
	if a.AuthnContext != "" {
		add(add(add(root, "AuthnStatement", "AuthnInstant", now), "AuthnContext"), "AuthnContextClassRef").SetText(a.AuthnContext)
	}
	if len(a.Attributes) > 0 {
		statement, byName := add(root, "AttributeStatement"), map[string]*etree.Element{}
		for _, pair := range a.Attributes {
			if byName[pair[0]] == nil {
				byName[pair[0]] = add(statement, "Attribute", "Name", pair[0])
			}
			add(byName[pair[0]], "AttributeValue").SetText(pair[1])
		}
	}
	return root
}

// joinedECDSA signs as XML Signature wants, r‖s. goxmldsig would write ASN.1.
type joinedECDSA struct {
	crypto.Signer
	size int
}

func (s joinedECDSA) Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	der, err := s.Signer.Sign(random, digest, options)
	if err != nil {
		return nil, err
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(der, &pair); err != nil {
		return nil, err
	}
	return append(pair.R.FillBytes(make([]byte, s.size)), pair.S.FillBytes(make([]byte, s.size))...), nil
}
