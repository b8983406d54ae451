package metadata

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const shibboleth = "urn:mace:shibboleth:metadata:1.0"

// maxRoles bounds how often an entity's scopes are copied. Real ones have one or two.
const maxRoles = 16

// Entity is an identity provider: those of its roles that were live when it was read.
type Entity struct {
	Keys []validate.Key
	// LeftOut tells of the signing keys that are not among Keys.
	LeftOut []error
	// Domains are its shibmd:Scopes.
	Domains domain.List
	// ValidUntil is when its last role expires, by its own time or an ancestor's; or nil.
	ValidUntil *time.Time

	roles []Entity // if there are several
}

// At returns the entity less the roles that have expired since.
func (e Entity) At(now time.Time) Entity {
	if slices.ContainsFunc(e.roles, func(role Entity) bool { return Expired(role.ValidUntil, now) }) {
		return join(e.roles, now)
	}
	return e
}

// join makes one entity of the live roles. If there are none, the one that
// expired last stands for it.
func join(roles []Entity, now time.Time) Entity {
	last := slices.MaxFunc(roles, func(a, b Entity) int { return compareEnds(a.ValidUntil, b.ValidUntil) })
	live := slices.DeleteFunc(slices.Clone(roles), func(role Entity) bool { return Expired(role.ValidUntil, now) })
	if len(live) < 2 {
		return last
	}
	joined := Entity{ValidUntil: last.ValidUntil, roles: live}
	for _, role := range live {
		joined.Keys, joined.Domains = addKeys(joined.Keys, role.Keys...), joined.Domains.Join(role.Domains)
		joined.LeftOut = append(joined.LeftOut, role.LeftOut...)
	}
	return joined
}

// compareEnds takes nil for never.
func compareEnds(a, b *time.Time) int {
	switch {
	case a == nil:
		return 1
	case b == nil:
		return -1
	}
	return a.Compare(*b)
}

func identityProviderRoles(entity *etree.Element) []*etree.Element {
	var roles []*etree.Element
	for _, role := range xmltree.Named(entity, namespace, "IDPSSODescriptor") {
		if slices.Contains(strings.Fields(xmltree.Attr(role, "protocolSupportEnumeration")), protocol) {
			roles = append(roles, role)
		}
	}
	return roles
}

// member is what an EntityDescriptor says of itself.
type member struct {
	isIdentityProvider bool
	roles              []Entity
	cacheDuration      time.Duration
	fault              error // for which it must be skipped
}

func readMember(entity *etree.Element) member {
	roles := identityProviderRoles(entity)
	if roles == nil {
		return member{}
	}
	m := member{isIdentityProvider: true, cacheDuration: cacheDurationOf(entity)}
	validUntil, err := xmltree.Time(entity, "validUntil")
	if m.fault = cmp.Or(err, memberLimits().Check(entity)); m.fault != nil {
		return m
	}
	if len(roles) > maxRoles {
		m.fault = fmt.Errorf("%w: it has more than %d IdP roles", xmltree.ErrLimit, maxRoles)
		return m
	}
	shared := domainsOf(entity)
	for _, role := range roles {
		own, err := xmltree.Time(role, "validUntil")
		keys, leftOut := signingKeys(role)
		m.roles = append(m.roles, Entity{Keys: keys, LeftOut: leftOut, Domains: shared.Join(domainsOf(role)), ValidUntil: earlier(own, validUntil)})
		m.fault, m.cacheDuration = cmp.Or(m.fault, err), shorter(m.cacheDuration, cacheDurationOf(role))
	}
	return m
}

// domainsOf reads the shibmd:Scopes of an entity or a role.
func domainsOf(el *etree.Element) domain.List {
	var list domain.List
	for _, extensions := range xmltree.Named(el, namespace, "Extensions") {
		for _, scope := range xmltree.Named(extensions, shibboleth, "Scope") {
			switch text := xmltree.Text(scope); xmltree.Attr(scope, "regexp") {
			case "true", "1":
				list.Patterns = append(list.Patterns, text)
			default:
				list.Literals = append(list.Literals, text)
			}
		}
	}
	return list
}
