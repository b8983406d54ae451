// Package metadata reads the signing keys of identity providers out of SAML
// metadata, and writes our own.
package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const (
	namespace = "urn:oasis:names:tc:SAML:2.0:metadata"
	protocol  = "urn:oasis:names:tc:SAML:2.0:protocol"
)

// Document is what is kept of some metadata: IDs, keys and times.
type Document struct {
	// Entities are those with a SAML 2.0 IdP role, by entity ID.
	Entities  map[string]Entity
	Aggregate bool
	// ValidUntil is the root's, or nil.
	ValidUntil *time.Time
	// CacheDuration is the shortest that applies to an IdP, or zero.
	CacheDuration time.Duration
}

// Entity is an identity provider.
type Entity struct {
	Keys []validate.Key
	// ValidUntil is the earliest of its role's, its own and its ancestors', or nil.
	ValidUntil *time.Time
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
	// eduGAIN has about a million elements, and some forty namespaces on its root.
	root, err := xmltree.Parse(document, xmltree.Limits{Depth: 64, Elements: 4_000_000, Attributes: 256, Namespaces: 256})
	if err != nil {
		return nil, fmt.Errorf("it is not SAML metadata: %w", err)
	}
	d := &Document{Entities: map[string]Entity{}, Aggregate: xmltree.Is(root, namespace, "EntitiesDescriptor")}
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
	validUntil, err := earlier(el, inherited)
	if err != nil {
		return err
	}
	if el.Tag == "EntityDescriptor" {
		return d.readEntity(el, validUntil, now)
	}
	d.noteCacheDuration(el)
	for child := range xmltree.Elements(el) {
		if xmltree.Is(child, namespace, "EntityDescriptor") || xmltree.Is(child, namespace, "EntitiesDescriptor") {
			// A member with an unreadable time is left out; it must not take the rest along.
			_ = d.read(child, validUntil, now)
		}
	}
	return nil
}

func (d *Document) readEntity(el *etree.Element, inherited *time.Time, now time.Time) error {
	id := xmltree.Attr(el, "entityID")
	// Of two with one ID the first counts, so a later one cannot add a key.
	if first, seen := d.Entities[id]; id == "" || seen && !Expired(first.ValidUntil, now) {
		return nil
	}
	var entity *Entity
	for _, role := range xmltree.Named(el, namespace, "IDPSSODescriptor") {
		if !slices.Contains(strings.Fields(xmltree.Attr(role, "protocolSupportEnumeration")), protocol) {
			continue
		}
		validUntil, err := earlier(role, inherited)
		switch {
		case err != nil:
			return err
		case entity == nil || Expired(entity.ValidUntil, now):
			entity = &Entity{signingKeys(role, nil), validUntil}
		case !Expired(validUntil, now):
			entity.Keys = signingKeys(role, entity.Keys)
			entity.ValidUntil, _ = earlier(role, entity.ValidUntil)
		}
		d.noteCacheDuration(el)
		d.noteCacheDuration(role)
	}
	if entity != nil {
		d.Entities[id] = *entity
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

// Missing is the error for an entity that the document does not hold.
func (d *Document) Missing(entityID string) error {
	return fmt.Errorf("it has no SAML 2.0 identity provider %q; those present are %s", entityID, phrase.List(d.IDs()))
}
