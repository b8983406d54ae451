// Package metadata reads the signing keys of identity providers out of SAML
// metadata, and writes our own.
package metadata

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	namespace = "urn:oasis:names:tc:SAML:2.0:metadata"
	protocol  = "urn:oasis:names:tc:SAML:2.0:protocol"
)

// Document is what is kept of some metadata: IDs, keys, domains and times.
type Document struct {
	// Entities are those with a SAML 2.0 IdP role, by entity ID.
	Entities  map[string]Entity
	Aggregate bool
	Skipped   []Skipped
	// Scoped is whether any of Entities lists a shibmd:Scope.
	Scoped bool
	// PaddedID is whether the document is one entity, with spaces around its ID.
	PaddedID bool
	// ValidUntil is the root's, or nil.
	ValidUntil *time.Time
	// CacheDuration is the shortest that applies to an IdP, or zero.
	CacheDuration time.Duration

	otherRole   string // of a lone entity that is no identity provider
	hasNameless bool   // whether an identity provider has no entityID
}

// Skipped is a member of an aggregate that is left out.
type Skipped struct {
	EntityID string // trimmed; empty for a group of members
	Why      error
}

func (s Skipped) String() string {
	return fmt.Sprintf("%.200q is skipped, because %v", s.EntityID, s.Why)
}

// Signers says whose signature the metadata must carry. With no Keys, a
// signature is neither needed nor looked at.
type Signers struct {
	Keys       []any
	AcceptSHA1 bool
}

// Parse reads an EntityDescriptor or an aggregate. now chooses among the roles
// of an entity; whether the whole has expired is for the caller to judge.
func Parse(document []byte, signers Signers, now time.Time) (*Document, error) {
	outline, err := xmltree.ParseOutline(document, documentLimits(), "EntitiesDescriptor", "EntityDescriptor")
	if err != nil {
		return nil, notMetadata(document, err)
	}
	if !isDescriptor(outline.Root) {
		return nil, notMetadata(document, wrongRoot(outline.Root))
	}
	if len(signers.Keys) == 0 {
		// The operator trusts the file, or the connection to the server, in place of a signature.
		return readDocument(outline.Root, outline, nil, now)
	}
	return signers.readSigned(outline, now)
}

// readSigned reads a document from the element that a verified signature covers.
func (s Signers) readSigned(outline *xmltree.Outline, now time.Time) (*Document, error) {
	// Each member is read while it is open to be hashed, so that it is not parsed a
	// second time. Anyone may have written these members, until the signature holds.
	hashed := map[*etree.Element]member{}
	verified, err := s.verify(outline, func(el *etree.Element) { hashed[el] = readMember(el) })
	if verified == nil {
		return nil, explainSignature(err)
	}
	return readDocument(verified.Element(), outline, hashed, now)
}

// verify returns the signature of the root if a signer made it, and otherwise nil
// and the reason. Each folded member is passed to read as it is hashed.
func (s Signers) verify(outline *xmltree.Outline, read func(*etree.Element)) (*xmlsig.Verified, error) {
	signature, err := xmlsig.ReadDocument(outline.Root)
	if err != nil {
		return nil, err
	}
	if signature.LacksURI() {
		return nil, errors.New("its Reference has no URI")
	}
	if signature.UsesSHA1() && !s.AcceptSHA1 {
		return nil, errors.New("it uses SHA-1, which needs `accept sha1`")
	}
	return signature.VerifyMembers(s.Keys, xmlsig.Members{Outline: outline, Read: read})
}

// explainSignature words the refusal of a signature. It never returns nil.
func explainSignature(cause error) error {
	if errors.Is(cause, xmltree.ErrLimit) {
		return fmt.Errorf("its signature cannot be checked: %w", cause)
	}
	return fmt.Errorf("its signature is not one by `signed_by`: %w", cause)
}

// documentLimits are wide, because a signature covers the odd members too.
// eduGAIN has about 10,000 members, and some forty namespaces on its root.
func documentLimits() xmltree.Limits {
	return xmltree.Limits{
		Depth:         2048,
		Elements:      500_000,
		Attributes:    2048,
		Namespaces:    1024,
		NamespaceName: 64 << 10,
		Prefix:        4 << 10,
	}
}

// memberLimits are far above what any real entity needs.
func memberLimits() xmltree.Limits {
	return xmltree.Limits{Depth: 64, Attributes: 256, Namespaces: 256, NamespaceName: 256, Prefix: 64}
}

// Expired reports whether a validUntil, which may be nil, has passed.
func Expired(validUntil *time.Time, now time.Time) bool {
	return validUntil != nil && !now.Before(*validUntil)
}

// IDs returns the entity IDs in order.
func (d *Document) IDs() []string { return slices.Sorted(maps.Keys(d.Entities)) }

// Skips reports whether a member of this ID was left out.
func (d *Document) Skips(entityID string) (Skipped, bool) {
	for _, skipped := range d.Skipped {
		if skipped.EntityID == entityID {
			return skipped, true
		}
	}
	return Skipped{}, false
}

// Missing is the error for an entity that the document does not hold.
func (d *Document) Missing(entityID string) error {
	if skipped, ok := d.Skips(entityID); ok {
		return errors.New(skipped.String())
	}
	if d.otherRole != "" {
		return errors.New("it has no SAML 2.0 identity provider: it describes " + d.otherRole)
	}
	switch {
	case len(d.Entities) == 0 && d.hasNameless:
		return errors.New("its EntityDescriptor has no entityID; have the IdP's administrator set one and export it " +
			"again, or trust the IdP by `certificate <file>`")
	case len(d.Entities) == 0:
		return errors.New("it has no SAML 2.0 identity provider; is it a list of service providers, or an empty one?")
	}
	return fmt.Errorf("it has no SAML 2.0 identity provider %q; those present are %s; "+
		"write one of those after `issuer` or, if the assertions really have another Issuer, "+
		"correct that at the IdP, or use `certificate <file>` in place of `metadata`", entityID, phrase.List(d.IDs()))
}
