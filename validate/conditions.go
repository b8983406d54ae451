package validate

import (
	"strings"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	xsi        = "http://www.w3.org/2001/XMLSchema-instance"
	delegation = "urn:oasis:names:tc:SAML:2.0:conditions:delegation"
)

// otherConditions are those besides the times and the audience.
type otherConditions struct {
	oneTimeUse bool
	delegates  []string
}

// readOtherConditions refuses a condition that it does not understand (RFC 7522 §3, rule 11).
func (r claimReader) readOtherConditions(conditions *etree.Element) (otherConditions, *Refusal) {
	once, err := xmltree.Optional(conditions, saml, "OneTimeUse")
	if err != nil {
		return otherConditions{}, refusalOf(err, MalformedAssertion)
	}
	if _, err := xmltree.Optional(conditions, saml, "ProxyRestriction"); err != nil {
		return otherConditions{}, refusalOf(err, MalformedAssertion)
	}
	read := otherConditions{oneTimeUse: once != nil}
	for el := range xmltree.Elements(conditions) {
		switch {
		case el == once:
		case xmltree.Is(el, saml, "AudienceRestriction"): // judgeAudiences has it.
		case xmltree.Is(el, saml, "ProxyRestriction"): // It limits further SAML assertions, and we issue none.
		case isDelegation(el):
			if read.delegates != nil || !xmltree.HasElements(el) {
				return read, refuse(MalformedAssertion,
					"there may be one Delegation Restriction, with at least one Delegate")
			}
			var refusal *Refusal
			read.delegates, refusal = r.readDelegates(el)
			if refusal != nil {
				return read, refusal
			}
		default:
			return read, refuse(UnknownCondition, "the condition %.60q (type %.80q) is not understood, "+
				"so the assertion is not valid; remove it at the IdP", el.FullTag(), schemaType(el))
		}
	}
	return read, nil
}

// schemaType returns the xsi:type. In a plaintext, its prefix may have no signed binding.
func schemaType(el *etree.Element) string {
	for _, a := range el.Attr {
		isPrefixed := a.Space != "" && a.Space != "xmlns"
		if a.Key != "type" || !isPrefixed {
			continue
		}
		namespace := xmltree.Namespace(el, a.Space)
		if namespace == xsi || namespace == "" {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// isDelegation recognises the Delegation Restriction. Exclusive canonicalization
// does not sign a prefix that only a value uses. So where the signed tree lacks
// the prefix of the type, the namespace of the Delegates decides.
func isDelegation(el *etree.Element) bool {
	prefix, name, prefixed := strings.Cut(schemaType(el), ":")
	if !prefixed {
		name = prefix
		prefix = ""
	}
	if !xmltree.Is(el, saml, "Condition") || name != "DelegationRestrictionType" {
		return false
	}
	namespace := xmltree.Namespace(el, prefix)
	if namespace != delegation && namespace != "" {
		return false
	}
	return xmltree.Only(el, delegation, "Delegate") == nil
}

func (r claimReader) readDelegates(condition *etree.Element) ([]string, *Refusal) {
	var names []string
	for delegate := range xmltree.Elements(condition) {
		id, refusal := r.identifier(delegate)
		if refusal != nil {
			return names, refusal
		}
		if id.value == "" {
			return names, refuse(MalformedAssertion, "a Delegate has no NameID")
		}
		names = append(names, id.value)
	}
	return names, nil
}
