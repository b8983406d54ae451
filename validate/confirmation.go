package validate

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const bearerMethod = "urn:oasis:names:tc:SAML:2.0:cm:bearer" //nolint:gosec // A name, not a credential.

// confirmation is a bearer SubjectConfirmation, judged.
type confirmation struct {
	expires   *time.Time // the earlier of its own and that of Conditions
	presenter string
	partial   bool // it lacks what `accept partial_confirmation` forgives
	faults    []fault
}

type fault struct {
	rule string
	*Refusal
}

func (c *confirmation) check(rule string, refusal *Refusal) {
	if refusal != nil {
		c.faults = append(c.faults, fault{rule, refusal})
	}
}

// judgeConfirmations requires one bearer confirmation to hold as a whole
// (RFC 7522 §3, rules 4 to 6). A bad one spoils only itself, unless it outlasts
// MaxLifetime.
func (j *judgement) judgeConfirmations(subject *etree.Element, name nameID, conditionsExpiry *time.Time) {
	var nearest []fault  // of the confirmation that came closest to holding
	var methods []string // of the others
	holds, anyPresenter, anyWhole := false, false, false
	for _, el := range xmltree.Named(subject, saml, "SubjectConfirmation") {
		if method := xmltree.Attr(el, "Method"); method != bearerMethod {
			methods = append(methods, method)
			continue
		}
		c := j.judgeConfirmation(el, name, conditionsExpiry)
		if c.expires != nil && c.expires.After(j.Claims.LastExpiry) {
			j.Claims.LastExpiry = *c.expires
		}
		if len(c.faults) > 0 {
			if nearest == nil || len(c.faults) < len(nearest) {
				nearest = c.faults
			}
			continue
		}
		holds, anyPresenter, anyWhole = true, anyPresenter || c.presenter == "", anyWhole || !c.partial
		j.Claims.Presenters = append(j.Claims.Presenters, c.presenter)
		if c.expires.After(j.Claims.Expires) {
			j.Claims.Expires = *c.expires
		}
	}
	if anyPresenter {
		j.Claims.Presenters = nil
	}
	switch {
	case holds:
		j.rule("confirmation", nil)
		j.need("partial_confirmation", !anyWhole)
		// A replay store must remember the assertion for as long as any could hold.
		if refusal := j.judgeLifetime("another of its bearer confirmations", j.Claims.LastExpiry); refusal != nil {
			j.rule("lifetime", refusal)
		}
	case nearest == nil:
		j.rule("confirmation", refuse(NoBearerConfirmation, "expected a SubjectConfirmation with the Method %q, got %s; have the IdP issue a bearer assertion",
			bearerMethod, phrase.List(methods)))
	default:
		for _, f := range nearest {
			j.rule(f.rule, f.Refusal)
		}
	}
}

func (j *judgement) judgeConfirmation(el *etree.Element, subject nameID, conditionsExpiry *time.Time) confirmation {
	c := confirmation{expires: conditionsExpiry}
	data, err := xmltree.Optional(el, saml, "SubjectConfirmationData")
	c.check("confirmation", refusalOf(err, MalformedAssertion))
	if data != nil {
		own, refusal := j.judgeWindow(data)
		if own == nil && refusal == nil {
			refusal = j.judgeMissingExpiry(conditionsExpiry)
		}
		if own != nil && (c.expires == nil || own.Before(*c.expires)) {
			c.expires = own
		}
		c.check("confirmation", refusal)
		recipient, present := xmltree.Lookup(data, "Recipient")
		c.check("recipient", j.judgeRecipient(recipient, present))
		c.partial = own == nil || !present
		c.check("address", j.judgeAddress(xmltree.Attr(data, "Address")))
	} else if c.expires == nil {
		c.check("confirmation", refuse(NoExpiry, "neither Conditions nor a SubjectConfirmationData has a NotOnOrAfter"))
	}
	if _, present := xmltree.Exact(data, "Recipient"); !present {
		c.check("recipient", j.judgeDestination())
	}
	if c.expires != nil {
		c.check("lifetime", j.judgeLifetime("it", *c.expires))
	}
	id, err := j.identifier(el, "SubjectConfirmationData")
	c.check("presenter", refusalOf(err, MalformedAssertion))
	if !id.repeats(subject) {
		c.presenter = id.value
	}
	if id.present && id.value == "" {
		c.check("presenter", refuse(MalformedAssertion, "the NameID of a SubjectConfirmation is empty"))
	}
	return c
}

// judgeMissingExpiry is for confirmation data that has no NotOnOrAfter.
func (j *judgement) judgeMissingExpiry(conditionsExpiry *time.Time) *Refusal {
	switch {
	case conditionsExpiry == nil:
		return refuse(NoExpiry, "neither SubjectConfirmationData nor Conditions has a NotOnOrAfter")
	case !j.issuer.AcceptPartialConfirmation:
		return refuse(NoExpiry, "SubjectConfirmationData has no NotOnOrAfter, which RFC 7522 requires of it; "+
			"have the IdP set it, or add `accept partial_confirmation` to the issuer")
	}
	return nil
}

func (j *judgement) judgeLifetime(what string, expires time.Time) *Refusal {
	limit := cmp.Or(j.issuer.MaxLifetime, j.MaxLifetime)
	if limit <= 0 || !expires.After(j.Time.Add(limit).Add(j.clockSkew())) {
		return nil
	}
	return refuse(LifetimeTooLong, "%s expires in %s, but `max_lifetime` is %s; shorten it at the IdP, or raise `max_lifetime` in the issuer's block",
		what, phrase.Span(expires.Sub(j.Time)), phrase.Span(limit))
}

func (j *judgement) judgeRecipient(recipient string, present bool) *Refusal {
	switch {
	case !present && j.issuer.AcceptPartialConfirmation:
		return nil
	case !present:
		return refuse(WrongRecipient, "SubjectConfirmationData has no Recipient; have the IdP set it to the token endpoint, %s, "+
			"or add `accept partial_confirmation` to the issuer", phrase.List(j.Recipients))
	case recipient == "":
		return refuse(WrongRecipient, "the Recipient is empty; have the IdP set it to the token endpoint, %s", phrase.List(j.Recipients))
	}
	return j.judgeEndpoint("Recipient", recipient)
}

// judgeDestination stands in for a missing Recipient, where a signed Response
// says for which endpoint it is meant.
func (j *judgement) judgeDestination() *Refusal {
	if !j.response.holds() || j.response.destination == "" {
		return nil
	}
	return j.judgeEndpoint("Destination", j.response.destination)
}

func (j *judgement) judgeEndpoint(attribute, url string) *Refusal {
	if slices.Contains(j.Recipients, url) || slices.Contains(j.issuer.Recipients, url) {
		return nil
	}
	return refuse(WrongRecipient, "%s", phrase.Mismatch(attribute, "recipient", []string{url}, slices.Concat(j.Recipients, j.issuer.Recipients)))
}

func (j *judgement) judgeAddress(address string) *Refusal {
	if !j.issuer.CheckAddress || address == "" {
		return nil
	}
	named, err := netip.ParseAddr(address)
	if err == nil && named.Unmap().WithZone("") == j.From.Unmap().WithZone("") {
		return nil
	}
	return refuse(WrongAddress, "issued for the Address %.60q, but sent from %s; behind a proxy, set Caddy's `trusted_proxies`", address, j.From)
}
