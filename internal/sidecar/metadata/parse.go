// Package metadata reads the signing keys of identity providers out of SAML
// metadata, and writes our own.
package metadata

import (
	"cmp"
	"errors"
	"fmt"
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
	// PaddedID is whether the document is one entity, with spaces round its ID.
	PaddedID bool
	// ValidUntil is the root's, or nil.
	ValidUntil *time.Time
	// CacheDuration is the shortest that applies to an IdP, or zero.
	CacheDuration time.Duration

	// spoiled are the IDs of the members that were skipped for a fault of their own.
	spoiled map[string]bool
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
	root, err := xmltree.Parse(document, documentLimits())
	if err != nil {
		return nil, fmt.Errorf("it is not SAML metadata: %w", err)
	}
	d := &Document{Entities: map[string]Entity{}, spoiled: map[string]bool{}, Aggregate: xmltree.Is(root, namespace, "EntitiesDescriptor")}
	if !d.Aggregate && !xmltree.Is(root, namespace, "EntityDescriptor") {
		return nil, fmt.Errorf("it is not SAML metadata: its root is %.60q, not EntityDescriptor or EntitiesDescriptor", root.Tag)
	}
	if err := signers.verify(root); err != nil {
		return nil, fmt.Errorf("its signature is not one by `signed_by`: %w", err)
	}
	if d.ValidUntil, err = xmltree.Time(root, "validUntil"); err != nil {
		return nil, err
	}
	if err := d.read(root, nil, now); err != nil {
		return nil, err
	}
	return d, nil
}

// documentLimits are wide, because a signature covers the odd members too.
// eduGAIN has about a million elements, and some forty namespaces on its root.
func documentLimits() xmltree.Limits {
	return xmltree.Limits{Depth: 2048, Elements: 4_000_000, Attributes: 2048, Namespaces: 2048, NamespaceName: 1 << 20, Prefix: 1 << 20}
}

// memberLimits are far above what any real entity needs.
func memberLimits() xmltree.Limits {
	return xmltree.Limits{Depth: 64, Attributes: 256, Namespaces: 256, NamespaceName: 256, Prefix: 64}
}

func (s Signers) verify(root *etree.Element) error {
	if len(s.Keys) == 0 {
		return nil
	}
	signature, err := xmlsig.ReadDocument(root)
	if err != nil {
		return err
	}
	if signature.UsesSHA1() && !s.AcceptSHA1 {
		return errors.New("it uses SHA-1, which needs `accept sha1`")
	}
	_, err = signature.Verify(s.Keys)
	return err
}

// read descends through descriptors only, so never into the unsigned parts of
// a Signature.
func (d *Document) read(el *etree.Element, inherited *time.Time, now time.Time) error {
	if el.Tag == "EntityDescriptor" {
		return d.readEntity(el, inherited, now)
	}
	validUntil, err := earlier(el, inherited)
	if err != nil {
		return err
	}
	d.noteCacheDuration(el)
	for child := range xmltree.Elements(el) {
		if xmltree.Is(child, namespace, "EntityDescriptor") || xmltree.Is(child, namespace, "EntitiesDescriptor") {
			// A bad member must not take the rest along.
			if err := d.read(child, validUntil, now); err != nil {
				d.Skipped = append(d.Skipped, Skipped{xmltree.Attr(child, "entityID"), err})
			}
		}
	}
	return nil
}

func (d *Document) readEntity(el *etree.Element, inherited *time.Time, now time.Time) error {
	roles := identityProviderRoles(el)
	if roles == nil {
		return nil
	}
	id := xmltree.Attr(el, "entityID")
	written, _ := xmltree.Exact(el, "entityID")
	switch first, seen := d.Entities[id]; {
	case id == "":
		return nil
	case written != id && d.Aggregate:
		return errors.New("its entityID has spaces round it, so it could pass for another's")
	case seen && !Expired(first.ValidUntil, now), d.spoiled[id]:
		return errors.New("an earlier member has the same entityID, and only the first counts")
	}
	entity, err := readRoles(el, roles, inherited, now)
	if err != nil {
		d.spoiled[id] = true
		return err
	}
	d.Entities[id], d.PaddedID, d.Scoped = entity, written != id, d.Scoped || !entity.Domains.Empty()
	d.noteCacheDuration(el)
	for _, role := range roles {
		d.noteCacheDuration(role)
	}
	return nil
}

func earlier(el *etree.Element, inherited *time.Time) (*time.Time, error) {
	own, err := xmltree.Time(el, "validUntil")
	if own == nil || inherited != nil && inherited.Before(*own) {
		return inherited, err
	}
	return own, nil
}

// Expired reports whether a validUntil, which may be nil, has passed.
func Expired(validUntil *time.Time, now time.Time) bool {
	return validUntil != nil && !now.Before(*validUntil)
}

func (d *Document) noteCacheDuration(el *etree.Element) {
	if duration := parseDuration(xmltree.Attr(el, "cacheDuration")); duration > 0 {
		d.CacheDuration = min(cmp.Or(d.CacheDuration, duration), duration)
	}
}

// IDs returns the entity IDs in order.
func (d *Document) IDs() []string {
	ids := make([]string, 0, len(d.Entities))
	for id := range d.Entities {
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return ids
}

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
	return fmt.Errorf("it has no SAML 2.0 identity provider %q; those present are %s", entityID, phrase.List(d.IDs()))
}
