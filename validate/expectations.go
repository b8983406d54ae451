package validate

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

// expectations are what the claims of one assertion are held to: the settings of
// the server joined with those of the issuer, at the time of delivery. No rule in
// this file changes anything.
type expectations struct {
	Delivery
	issuer *Issuer

	audiences    []string
	soleAudience bool // audiences has one name, and the assertion may have no other
	recipients   []string
	// destination is that of a signed Response around the assertion, or empty.
	destination string
	clockSkew   time.Duration
	maxLifetime time.Duration // no bound if zero
}

// expectationsOf takes a nil issuer for one with no settings, for a preview.
func (v *Validator) expectationsOf(issuer *Issuer, delivery Delivery, destination string) expectations {
	if issuer == nil {
		issuer = &Issuer{}
	}
	expected := expectations{
		Delivery:    delivery,
		issuer:      issuer,
		audiences:   slices.Concat(v.Audiences, issuer.Audiences),
		recipients:  v.Recipients,
		destination: destination,
		clockSkew:   v.ClockSkew,
		maxLifetime: cmp.Or(issuer.MaxLifetime, v.MaxLifetime),
	}
	if v.SoleAudience != "" {
		expected.audiences = []string{v.SoleAudience}
		expected.soleAudience = true
	}
	if issuer.ClockSkew != nil {
		expected.clockSkew = *issuer.ClockSkew
	}
	return expected
}

// judgeWindow checks the NotBefore and NotOnOrAfter of el, which may be nil. It
// returns the NotOnOrAfter, if there is one.
func (e expectations) judgeWindow(el *etree.Element) (*time.Time, *Refusal) {
	start, err := xmltree.Time(el, "NotBefore")
	if err != nil {
		return nil, refusalOf(err, MalformedAssertion)
	}
	end, err := xmltree.Time(el, "NotOnOrAfter")
	if err != nil {
		return nil, refusalOf(err, MalformedAssertion)
	}
	if end != nil && e.hasPassed(*end) {
		return end, refuse(Expired, "expired %s ago (NotOnOrAfter of %s is %s, `clock_skew` is %s); "+
			"compare the clocks, or get a new assertion",
			phrase.Span(e.Time.Sub(*end)), el.Tag, end.Format(time.RFC3339), phrase.Span(e.clockSkew))
	}
	if start == nil {
		return end, nil
	}
	if refusal := e.judgeStart("the NotBefore", *start); refusal != nil {
		return end, refusal
	}
	if end != nil && !start.Before(*end) {
		return end, refuse(MalformedAssertion, "the NotBefore of %s is not before its NotOnOrAfter", el.Tag)
	}
	return end, nil
}

// hasPassed is true from the very instant of a NotOnOrAfter, plus the skew.
func (e expectations) hasPassed(end time.Time) bool {
	return !e.Time.Before(end.Add(e.clockSkew))
}

func (e expectations) judgeStart(name string, start time.Time) *Refusal {
	latestStart := e.Time.Add(e.clockSkew)
	if !start.After(latestStart) {
		return nil
	}
	return refuse(NotYetValid, "not valid for another %s (%s is %s, `clock_skew` is %s); compare the clocks",
		phrase.Span(start.Sub(e.Time)), name, start.Format(time.RFC3339), phrase.Span(e.clockSkew))
}

func (e expectations) judgeLifetime(what string, expires time.Time) *Refusal {
	latestExpiry := e.Time.Add(e.maxLifetime).Add(e.clockSkew)
	if e.maxLifetime <= 0 || !expires.After(latestExpiry) {
		return nil
	}
	return refuse(LifetimeTooLong, "%s expires in %s, but `max_lifetime` is %s; "+
		"shorten it at the IdP, or raise `max_lifetime` in the issuer's block",
		what, phrase.Span(expires.Sub(e.Time)), phrase.Span(e.maxLifetime))
}

// judgeAudiences requires an AudienceRestriction, and every one to be met.
func (e expectations) judgeAudiences(conditions *etree.Element) *Refusal {
	restrictions := xmltree.Named(conditions, saml, "AudienceRestriction")
	if len(restrictions) == 0 {
		return refuse(NoAudience, "there is no AudienceRestriction; have the IdP name one of %s",
			phrase.List(e.audiences))
	}
	for i, restriction := range restrictions {
		refusal := e.judgeRestriction(restriction)
		if refusal == nil {
			continue
		}
		if len(restrictions) > 1 && refusal.Reason == WrongAudience {
			refusal.Detail = hint.Restrictions(refusal.Detail, i+1, len(restrictions))
		}
		return refusal
	}
	return nil
}

// judgeRestriction lets any one of its Audiences meet it (SAML core §2.5.1.4).
func (e expectations) judgeRestriction(restriction *etree.Element) *Refusal {
	var names []string
	for audience := range xmltree.Elements(restriction) {
		if !xmltree.Is(audience, saml, "Audience") {
			return refusalOf(xmltree.Unexpected(audience), MalformedAssertion)
		}
		names = append(names, xmltree.Text(audience))
	}
	if e.soleAudience {
		distinct := slices.Compact(slices.Clone(names))
		if !slices.Equal(distinct, e.audiences) {
			return refuse(WrongAudience, "`client_assertion_audience` requires %q as the only Audience, got %s",
				e.audiences[0], phrase.List(names))
		}
	}
	for _, name := range names {
		if name != "" && slices.Contains(e.audiences, name) {
			return nil
		}
	}
	return refuse(WrongAudience, "%s", phrase.Mismatch("Audience", "audience", names, e.audiences))
}

func (e expectations) judgeRecipient(recipient string, present bool) *Refusal {
	switch {
	case !present && e.issuer.AcceptPartialConfirmation:
		return nil
	case !present:
		return refuse(WrongRecipient, "SubjectConfirmationData has no Recipient; "+
			"have the IdP set it to the token endpoint, %s, or add `accept partial_confirmation` to the issuer",
			phrase.List(e.recipients))
	case recipient == "":
		return refuse(WrongRecipient, "the Recipient is empty; have the IdP set it to the token endpoint, %s",
			phrase.List(e.recipients))
	}
	return e.judgeEndpoint("Recipient", recipient)
}

// judgeDestination stands in for a missing Recipient, where a signed Response
// says for which endpoint it is meant. It only adds a refusal, and is no defence
// for an assertion with its own signature, which a sender can take out of its Response.
func (e expectations) judgeDestination() *Refusal {
	if e.destination == "" {
		return nil
	}
	return e.judgeEndpoint("Destination", e.destination)
}

func (e expectations) judgeEndpoint(attribute, url string) *Refusal {
	if slices.Contains(e.recipients, url) || slices.Contains(e.issuer.Recipients, url) {
		return nil
	}
	ours := slices.Concat(e.recipients, e.issuer.Recipients)
	return refuse(WrongRecipient, "%s", phrase.Mismatch(attribute, "recipient", []string{url}, ours))
}

func (e expectations) judgeAddress(address string) *Refusal {
	if !e.issuer.CheckAddress || address == "" {
		return nil
	}
	named, err := netip.ParseAddr(address)
	if err == nil && named.Unmap().WithZone("") == e.From.Unmap().WithZone("") {
		return nil
	}
	return refuse(WrongAddress, "issued for the Address %.60q, but sent from %s; "+
		"behind a proxy, set Caddy's `trusted_proxies`", address, e.From)
}
