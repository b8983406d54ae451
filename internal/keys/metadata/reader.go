package metadata

import (
	"errors"
	"fmt"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// maxGroupDepth bounds the search for a member's namespace. Real groups nest two or three deep.
const maxGroupDepth = 32

// reader admits the members of a trusted document, in order.
type reader struct {
	*Document
	now     time.Time
	outline *xmltree.Outline
	// hashed are the members that were read while the signature was checked.
	hashed map[*etree.Element]member
	// spoiled are the IDs of the members that were skipped for a fault of their own.
	spoiled map[string]bool
}

// readDocument reads the root of an outline. The caller has verified the root's
// signature, or needs none.
func readDocument(
	root *etree.Element, outline *xmltree.Outline, hashed map[*etree.Element]member, now time.Time,
) (*Document, error) {
	validUntil, err := xmltree.Time(root, "validUntil")
	if err != nil {
		return nil, err
	}
	document := &Document{
		Entities:   map[string]Entity{},
		Aggregate:  root.Tag == "EntitiesDescriptor",
		ValidUntil: validUntil,
	}
	r := reader{Document: document, now: now, outline: outline, hashed: hashed, spoiled: map[string]bool{}}
	if err := r.read(root, nil, 1); err != nil {
		return nil, err
	}
	return document, nil
}

func isDescriptor(el *etree.Element) bool {
	return xmltree.Is(el, namespace, "EntityDescriptor") || xmltree.Is(el, namespace, "EntitiesDescriptor")
}

// read descends through descriptors only. Anyone can add an entity to the unsigned
// parts of a Signature, but read never looks there.
func (r reader) read(el *etree.Element, inherited *time.Time, depth int) error {
	if el.Tag == "EntityDescriptor" {
		return r.admit(el, inherited)
	}
	if depth > maxGroupDepth {
		return fmt.Errorf("%w: groups are nested more than %d deep", xmltree.ErrLimit, maxGroupDepth)
	}
	own, err := xmltree.Time(el, "validUntil")
	if err != nil {
		return err
	}
	r.CacheDuration = shorter(r.CacheDuration, cacheDurationOf(el))
	for child := range xmltree.Elements(el) {
		if !isDescriptor(child) {
			continue
		}
		// A bad member is skipped, so that the other members keep their keys.
		if err := r.read(child, xmltree.Earlier(own, inherited), depth+1); err != nil {
			r.Skipped = append(r.Skipped, Skipped{EntityID: xmltree.Attr(child, "entityID"), Why: err})
		}
	}
	return nil
}

func (r reader) member(el *etree.Element) (member, error) {
	if m, read := r.hashed[el]; read {
		return m, nil
	}
	if !r.outline.IsFolded(el) {
		return readMember(el), nil
	}
	var m member
	err := r.outline.Open(el, func() error {
		m = readMember(el)
		return nil
	})
	return m, err
}

// admit adds an identity provider to the document, and passes over any other
// entity. An error says why the member is skipped.
func (r reader) admit(el *etree.Element, inherited *time.Time) error {
	m, err := r.member(el)
	if err != nil {
		return err
	}
	if !r.Aggregate {
		r.otherRole = m.otherRole
	}
	id := xmltree.Attr(el, "entityID")
	if id == "" || !m.isIdentityProvider {
		r.hasNameless = r.hasNameless || m.isIdentityProvider
		return nil
	}
	written, _ := xmltree.Exact(el, "entityID")
	padded := written != id
	if padded && r.Aggregate {
		return errors.New("its entityID has spaces around it, so it could pass for another's")
	}
	if r.isTaken(id) {
		return errors.New("an earlier member has the same entityID, and only the first counts")
	}
	if len(m.roles) == 0 {
		r.spoiled[id] = true
		return m.fault
	}
	for i := range m.roles {
		m.roles[i].ValidUntil = xmltree.Earlier(m.roles[i].ValidUntil, inherited)
	}
	entity := join(m.roles, r.now)
	r.Entities[id] = entity
	r.PaddedID = padded
	if !entity.Domains.Empty() {
		r.Scoped = true
	}
	r.CacheDuration = shorter(r.CacheDuration, m.cacheDuration)
	return nil
}

// isTaken reports whether an earlier member holds an ID. A member that was skipped
// for a fault keeps its ID, or a later member could take its place. An expired
// member gives up its ID.
func (r reader) isTaken(id string) bool {
	if r.spoiled[id] {
		return true
	}
	first, seen := r.Entities[id]
	return seen && !Expired(first.ValidUntil, r.now)
}

func cacheDurationOf(el *etree.Element) time.Duration {
	return max(parseDuration(xmltree.Attr(el, "cacheDuration")), 0)
}

// shorter returns the shorter of two durations. Zero means that none is stated.
func shorter(a, b time.Duration) time.Duration {
	if a == 0 {
		return b
	}
	if b == 0 {
		return a
	}
	return min(a, b)
}
