package validate

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	xsi        = "http://www.w3.org/2001/XMLSchema-instance"
	delegation = "urn:oasis:names:tc:SAML:2.0:conditions:delegation"
)

// judgeConditions applies RFC 7522 §3, rules 2, 6 and 11. It returns the
// NotOnOrAfter of Conditions, if there is one.
func (j *judgement) judgeConditions(root *etree.Element) *time.Time {
	conditions, _ := xmltree.Optional(root, saml, "Conditions") // readHeader has refused a second
	expiry, refusal := j.judgeWindow(conditions)
	j.rule("time", cmp.Or(refusal, j.judgeStart("the IssueInstant", j.Claims.IssueInstant)))
	j.rule("audience", j.judgeAudiences(conditions))
	j.rule("conditions", j.readOtherConditions(conditions))
	return expiry
}

// judgeWindow checks the NotBefore and NotOnOrAfter of el, and returns the latter.
func (j *judgement) judgeWindow(el *etree.Element) (*time.Time, *Refusal) {
	start, err1 := xmltree.Time(el, "NotBefore")
	end, err2 := xmltree.Time(el, "NotOnOrAfter")
	switch err := cmp.Or(err1, err2); {
	case err != nil:
		return nil, refusalOf(err, MalformedAssertion)
	case end != nil && !j.Time.Before(end.Add(j.clockSkew())):
		return end, refuse(Expired, "expired %s ago (NotOnOrAfter of %s is %s, `clock_skew` is %s); compare the clocks, or get a new assertion",
			phrase.Span(j.Time.Sub(*end)), el.Tag, end.Format(time.RFC3339), phrase.Span(j.clockSkew()))
	case start == nil:
		return end, nil
	}
	refusal := j.judgeStart("the NotBefore", *start)
	if refusal == nil && end != nil && !start.Before(*end) {
		refusal = refuse(MalformedAssertion, "the NotBefore of %s is not before its NotOnOrAfter", el.Tag)
	}
	return end, refusal
}

func (j *judgement) judgeStart(name string, start time.Time) *Refusal {
	if !j.Time.Add(j.clockSkew()).Before(start) {
		return nil
	}
	return refuse(NotYetValid, "not valid for another %s (%s is %s, `clock_skew` is %s); compare the clocks",
		phrase.Span(start.Sub(j.Time)), name, start.Format(time.RFC3339), phrase.Span(j.clockSkew()))
}

// judgeAudiences requires every AudienceRestriction to be met, each by any of
// its Audiences (SAML core §2.5.1.4).
func (j *judgement) judgeAudiences(conditions *etree.Element) *Refusal {
	restrictions := xmltree.Named(conditions, saml, "AudienceRestriction")
	ours := slices.Concat(j.Audiences, j.issuer.Audiences)
	if j.SoleAudience != "" {
		ours = []string{j.SoleAudience}
	}
	if len(restrictions) == 0 {
		return refuse(NoAudience, "there is no AudienceRestriction; have the IdP name one of %s", phrase.List(ours))
	}
	isOurs := func(name string) bool { return name != "" && slices.Contains(ours, name) }
	for _, restriction := range restrictions {
		var names []string
		for audience := range xmltree.Elements(restriction) {
			if !xmltree.Is(audience, saml, "Audience") {
				return refusalOf(xmltree.Unexpected(audience), MalformedAssertion)
			}
			names = append(names, xmltree.Text(audience))
		}
		if j.SoleAudience != "" && !slices.Equal(slices.Compact(slices.Clone(names)), ours) {
			return refuse(WrongAudience, "`client_assertion_audience` requires %q as the only Audience, got %s", j.SoleAudience, phrase.List(names))
		}
		if !slices.ContainsFunc(names, isOurs) {
			return refuse(WrongAudience, "%s", phrase.Mismatch("Audience", "audience", names, ours))
		}
	}
	return nil
}

func (j *judgement) readOtherConditions(conditions *etree.Element) *Refusal {
	once, err1 := xmltree.Optional(conditions, saml, "OneTimeUse")
	// A ProxyRestriction limits the issuing of further SAML assertions; we issue none.
	_, err2 := xmltree.Optional(conditions, saml, "ProxyRestriction")
	if err := cmp.Or(err1, err2); err != nil {
		return refusalOf(err, MalformedAssertion)
	}
	j.Claims.OneTimeUse = once != nil
	for el := range xmltree.Elements(conditions) {
		switch {
		case el == once, xmltree.Is(el, saml, "AudienceRestriction"), xmltree.Is(el, saml, "ProxyRestriction"):
		case isDelegation(el):
			if refusal := j.readDelegates(el); refusal != nil {
				return refusal
			}
		default:
			return refuse(UnknownCondition, "the condition %.60q (type %.80q) is not understood, so the assertion is not valid; remove it at the IdP",
				el.FullTag(), schemaType(el))
		}
	}
	return nil
}

// schemaType returns the xsi:type. In a plaintext, its prefix may have no signed binding.
func schemaType(el *etree.Element) string {
	for _, a := range el.Attr {
		if a.Key != "type" || a.Space == "" || a.Space == "xmlns" {
			continue
		}
		if namespace := xmltree.Namespace(el, a.Space); namespace == xsi || namespace == "" {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// isDelegation recognises the Delegation Restriction. Exclusive canonicalization
// does not sign a prefix that only a value uses, so where the signed tree lacks
// it, the namespace of the Delegates decides.
func isDelegation(el *etree.Element) bool {
	prefix, name, prefixed := strings.Cut(schemaType(el), ":")
	if !prefixed {
		prefix, name = "", prefix
	}
	namespace := xmltree.Namespace(el, prefix)
	return xmltree.Is(el, saml, "Condition") && name == "DelegationRestrictionType" &&
		(namespace == delegation || namespace == "") && xmltree.Only(el, delegation, "Delegate") == nil
}

func (j *judgement) readDelegates(condition *etree.Element) *Refusal {
	delegates := condition.ChildElements()
	if j.Claims.Delegates != nil || len(delegates) == 0 {
		return refuse(MalformedAssertion, "there may be one Delegation Restriction, with at least one Delegate")
	}
	for _, delegate := range delegates {
		id, err := j.identifier(delegate)
		if err != nil {
			return refusalOf(err, MalformedAssertion)
		}
		if id.value == "" {
			return refuse(MalformedAssertion, "a Delegate has no NameID")
		}
		j.Claims.Delegates = append(j.Claims.Delegates, id.value)
	}
	return nil
}
