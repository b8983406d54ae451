package metadata

import (
	"crypto/sha256"
	"errors"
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

// maxRoles bounds how often an entity's scopes are copied. Real entities have one or two roles.
const maxRoles = 16

// Entity is an identity provider: those of its roles that were live when it was read.
type Entity struct {
	Keys []validate.Key
	// Notes tell of keys that are left out or doubtful.
	Notes []error
	// Appended marks, by fingerprint, the keys of a file that are keyfile.Certificate.Appended.
	Appended map[[sha256.Size]byte]bool
	// OnlyTransient is whether it offers transient NameIDs and no others.
	OnlyTransient bool
	// Domains are its shibmd:Scopes.
	Domains domain.List
	// ValidUntil is when its last role expires, by its own time or an ancestor's; or nil.
	ValidUntil *time.Time

	roles []Entity // if there are several
}

// At returns the entity less the roles that have expired since.
func (e Entity) At(now time.Time) Entity {
	for i := range e.roles {
		if Expired(e.roles[i].ValidUntil, now) {
			return join(e.roles, now)
		}
	}
	return e
}

// NoKey is the error for an entity without keys.
func (e Entity) NoKey(entityID string) error {
	text := fmt.Sprintf("it has no usable signing key for %q", entityID)
	for _, note := range e.Notes {
		text += "; " + note.Error()
	}
	return errors.New(text)
}

// join makes one entity of the live roles. If no role is live, the role that
// expired last stands for the entity.
func join(roles []Entity, now time.Time) Entity {
	last := slices.MaxFunc(roles, func(a, b Entity) int { return compareEnds(a.ValidUntil, b.ValidUntil) })
	live := slices.DeleteFunc(slices.Clone(roles), func(role Entity) bool { return Expired(role.ValidUntil, now) })
	if len(live) < 2 {
		return last
	}
	joined := Entity{ValidUntil: last.ValidUntil, OnlyTransient: last.OnlyTransient, roles: live}
	for _, role := range live {
		joined.Keys = addKeys(joined.Keys, role.Keys...)
		joined.Domains = joined.Domains.Join(role.Domains)
		joined.Notes = append(joined.Notes, role.Notes...)
	}
	return joined
}

// compareEnds orders two ends. A nil end never comes, so it is the later.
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
		protocols := strings.Fields(xmltree.Attr(role, "protocolSupportEnumeration"))
		if slices.Contains(protocols, protocol) {
			roles = append(roles, role)
		}
	}
	return roles
}

// member is what an EntityDescriptor says of itself.
type member struct {
	isIdentityProvider bool
	otherRole          string // what the entity is instead, if that is known
	// roles are what admit accepts. An identity provider has either roles, or a
	// fault for which it must be skipped.
	roles         []Entity
	fault         error
	cacheDuration time.Duration
}

func readMember(entity *etree.Element) member {
	descriptors := identityProviderRoles(entity)
	if descriptors == nil {
		return member{otherRole: otherRole(entity)}
	}
	roles, err := readRoles(entity, descriptors)
	if err != nil {
		return member{isIdentityProvider: true, fault: err}
	}
	cacheDuration := cacheDurationOf(entity)
	for _, descriptor := range descriptors {
		cacheDuration = shorter(cacheDuration, cacheDurationOf(descriptor))
	}
	return member{isIdentityProvider: true, roles: roles, cacheDuration: cacheDuration}
}

// readRoles returns all of an entity's IdP roles, or none if the entity or any role has a fault.
func readRoles(entity *etree.Element, descriptors []*etree.Element) ([]Entity, error) {
	validUntil, err := xmltree.Time(entity, "validUntil")
	if err != nil {
		return nil, err
	}
	if err := memberLimits().Check(entity); err != nil {
		return nil, err
	}
	if len(descriptors) > maxRoles {
		return nil, fmt.Errorf("%w: it has more than %d IdP roles", xmltree.ErrLimit, maxRoles)
	}
	shared := domainsOf(entity)
	var roles []Entity
	for _, descriptor := range descriptors {
		own, err := xmltree.Time(descriptor, "validUntil")
		if err != nil {
			return nil, err
		}
		keys, leftOut := signingKeys(descriptor)
		roles = append(roles, Entity{
			Keys:          keys,
			Notes:         leftOut,
			OnlyTransient: onlyTransient(descriptor),
			Domains:       shared.Join(domainsOf(descriptor)),
			ValidUntil:    xmltree.Earlier(own, validUntil),
		})
	}
	return roles, nil
}

// otherRole names what an entity is in place of a SAML 2.0 identity provider, or is empty.
func otherRole(entity *etree.Element) string {
	has := func(role string) bool { return xmltree.Named(entity, namespace, role) != nil }
	switch {
	case has("IDPSSODescriptor"):
		return "an identity provider of SAML 1 only"
	case speaksWSFederation(entity):
		return "only WS-Federation; get the IdP's SAML 2.0 metadata, " +
			"or save its signing certificate and write `certificate`"
	case has("SPSSODescriptor"):
		return "a service provider; get the metadata of the IdP"
	}
	return ""
}

func speaksWSFederation(entity *etree.Element) bool {
	for _, role := range xmltree.Named(entity, namespace, "RoleDescriptor") {
		if strings.Contains(xmltree.Attr(role, "protocolSupportEnumeration"), "/wsfed/") {
			return true
		}
	}
	return false
}

func onlyTransient(role *etree.Element) bool {
	formats := xmltree.Named(role, namespace, "NameIDFormat")
	for _, format := range formats {
		name := xmltree.Text(format)
		transient := strings.HasSuffix(name, ":transient") || name == "urn:mace:shibboleth:1.0:nameIdentifier"
		if !transient {
			return false
		}
	}
	return len(formats) > 0
}

// domainsOf reads the shibmd:Scopes of an entity or a role.
func domainsOf(el *etree.Element) domain.List {
	var list domain.List
	for _, extensions := range xmltree.Named(el, namespace, "Extensions") {
		for _, scope := range xmltree.Named(extensions, shibboleth, "Scope") {
			text := xmltree.Text(scope)
			switch xmltree.Attr(scope, "regexp") {
			case "true", "1":
				list.Patterns = append(list.Patterns, text)
			default:
				list.Literals = append(list.Literals, text)
			}
		}
	}
	return list
}
