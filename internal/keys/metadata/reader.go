package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// maxGroupDepth bounds the search for a member's namespace. Real groups nest two or three deep.
const maxGroupDepth = 32

// reader admits the members of a verified document, in order.
type reader struct {
	*Document
	now     time.Time
	outline *xmltree.Outline
	// hashed are the members that were read while the signature was checked.
	hashed map[*etree.Element]member
	// spoiled are the IDs of those that were skipped for a fault of their own.
	spoiled map[string]bool
}

// read descends through descriptors only, so never into the unsigned parts of
// a Signature.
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
		if xmltree.Is(child, namespace, "EntityDescriptor") || xmltree.Is(child, namespace, "EntitiesDescriptor") {
			// A bad member must not take the rest along.
			if err := r.read(child, earlier(own, inherited), depth+1); err != nil {
				r.Skipped = append(r.Skipped, Skipped{xmltree.Attr(child, "entityID"), err})
			}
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

func (r reader) admit(el *etree.Element, inherited *time.Time) error {
	m, err := r.member(el)
	id := xmltree.Attr(el, "entityID")
	written, _ := xmltree.Exact(el, "entityID")
	if !r.Aggregate {
		r.otherRole = m.otherRole
	}
	switch first, seen := r.Entities[id]; {
	case err != nil, id == "", !m.isIdentityProvider:
		return err
	case written != id && r.Aggregate:
		return errors.New("its entityID has spaces around it, so it could pass for another's")
	case seen && !Expired(first.ValidUntil, r.now), r.spoiled[id]:
		return errors.New("an earlier member has the same entityID, and only the first counts")
	case m.fault != nil:
		r.spoiled[id] = true
		return m.fault
	}
	for i := range m.roles {
		m.roles[i].ValidUntil = earlier(m.roles[i].ValidUntil, inherited)
	}
	entity := join(m.roles, r.now)
	r.Entities[id], r.PaddedID, r.Scoped = entity, written != id, r.Scoped || !entity.Domains.Empty()
	r.CacheDuration = shorter(r.CacheDuration, m.cacheDuration)
	return nil
}

// earlier takes nil for never.
func earlier(a, b *time.Time) *time.Time {
	if compareEnds(a, b) < 0 {
		return a
	}
	return b
}

func cacheDurationOf(el *etree.Element) time.Duration {
	return max(parseDuration(xmltree.Attr(el, "cacheDuration")), 0)
}

// shorter takes zero for none.
func shorter(a, b time.Duration) time.Duration { return min(cmp.Or(a, b), cmp.Or(b, a)) }
