package validate

import (
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const bearerMethod = "urn:oasis:names:tc:SAML:2.0:cm:bearer" //nolint:gosec // A name, not a credential.

// confirmation is one bearer SubjectConfirmation, judged. It holds if it has no faults.
type confirmation struct {
	expires   *time.Time // the earlier of its own and that of Conditions; nil is a fault
	presenter string     // empty if it names nobody but the subject
	partial   bool       // it lacks what `accept partial_confirmation` forgives
	faults    findings
}

// confirmations is what the bearer confirmations of a Subject come to.
type confirmations struct {
	found findings
	// expires, presenters and partial are of those that hold. lastExpiry is of all.
	expires, lastExpiry time.Time
	presenters          []string
	partial             bool
}

// judgeConfirmations requires one bearer confirmation to hold as a whole (RFC 7522
// §3, rules 4 to 6). A bad one spoils only itself, unless it outlasts MaxLifetime.
func (r claimReader) judgeConfirmations(subject *etree.Element, name nameID, limit *time.Time) confirmations {
	if subject == nil {
		return confirmations{}
	}
	all := make([]confirmation, 0, 1)
	good := make([]confirmation, 0, 1)
	var otherMethods []string
	for _, el := range xmltree.Named(subject, saml, "SubjectConfirmation") {
		method := xmltree.Attr(el, "Method")
		if method != bearerMethod {
			otherMethods = append(otherMethods, method)
			continue
		}
		c := r.judgeConfirmation(el, name, limit)
		all = append(all, c)
		if len(c.faults) == 0 {
			good = append(good, c)
		}
	}
	if len(all) == 0 {
		refusal := refuse(NoBearerConfirmation, "expected a SubjectConfirmation with the Method %q, got %s; "+
			"have the IdP issue a bearer assertion", bearerMethod, phrase.List(otherMethods))
		return confirmations{found: findings{{ruleConfirmation, refusal}}}
	}
	lastExpiry := latestExpiry(all)
	if len(good) == 0 {
		nearest := slices.MinFunc(all, func(a, b confirmation) int { return len(a.faults) - len(b.faults) })
		return confirmations{found: nearest.faults, lastExpiry: lastExpiry}
	}

	// A confirmation that fails now may hold later, so a replay store must remember
	// the assertion until the last of them ends. MaxLifetime bounds that too.
	tooLong := r.judgeLifetime("another of its bearer confirmations", lastExpiry)
	return confirmations{
		found:      findings{{rule: ruleConfirmation}}.withFailure("lifetime", tooLong),
		expires:    latestExpiry(good),
		lastExpiry: lastExpiry,
		presenters: presentersOf(good),
		partial:    !slices.ContainsFunc(good, func(c confirmation) bool { return !c.partial }),
	}
}

func latestExpiry(all []confirmation) time.Time {
	var latest time.Time
	for _, c := range all {
		if c.expires != nil && c.expires.After(latest) {
			latest = *c.expires
		}
	}
	return latest
}

// presentersOf returns nil if one of the confirmations lets anyone present the assertion.
func presentersOf(good []confirmation) []string {
	var presenters []string
	for _, c := range good {
		if c.presenter == "" {
			return nil
		}
		presenters = append(presenters, c.presenter)
	}
	return presenters
}

// judgeConfirmation judges one bearer confirmation. limit is the NotOnOrAfter of
// Conditions, or nil.
func (r claimReader) judgeConfirmation(el *etree.Element, subject nameID, limit *time.Time) confirmation {
	data, err := xmltree.Optional(el, saml, "SubjectConfirmationData")
	c := r.judgeData(data, limit)
	if err != nil {
		c.faults = slices.Insert(c.faults, 0, finding{ruleConfirmation, refusalOf(err, MalformedAssertion)})
	}
	if _, hasRecipient := xmltree.Exact(data, "Recipient"); !hasRecipient {
		c.faults = c.faults.withFailure("recipient", r.judgeDestination())
	}
	if c.expires != nil {
		c.faults = c.faults.withFailure("lifetime", r.judgeLifetime("it", *c.expires))
	}

	id, refusal := r.identifier(el, "SubjectConfirmationData")
	if id.present && id.value == "" {
		refusal = refuse(MalformedAssertion, "the NameID of a SubjectConfirmation is empty")
	}
	c.faults = c.faults.withFailure("presenter", refusal)
	if !id.repeats(subject) {
		c.presenter = id.value
	}
	return c
}

// judgeData judges a SubjectConfirmationData. RFC 7522 lets a confirmation go
// without one if Conditions has a NotOnOrAfter.
func (e expectations) judgeData(data *etree.Element, limit *time.Time) confirmation {
	if data == nil && limit == nil {
		refusal := refuse(NoExpiry, "neither Conditions nor a SubjectConfirmationData has a NotOnOrAfter")
		return confirmation{faults: findings{{ruleConfirmation, refusal}}}
	}
	if data == nil {
		return confirmation{expires: limit}
	}

	ownExpiry, refusal := e.judgeWindow(data)
	if ownExpiry == nil && refusal == nil {
		refusal = e.judgeMissingExpiry(limit)
	}
	recipient, hasRecipient := xmltree.Lookup(data, "Recipient")

	var faults findings
	faults = faults.withFailure(ruleConfirmation, refusal)
	faults = faults.withFailure("recipient", e.judgeRecipient(recipient, hasRecipient))
	faults = faults.withFailure("address", e.judgeAddress(xmltree.Attr(data, "Address")))
	return confirmation{
		expires: xmltree.Earlier(ownExpiry, limit),
		partial: ownExpiry == nil || !hasRecipient,
		faults:  faults,
	}
}

// judgeMissingExpiry is for confirmation data that has no NotOnOrAfter.
func (e expectations) judgeMissingExpiry(limit *time.Time) *Refusal {
	if limit == nil {
		return refuse(NoExpiry, "neither SubjectConfirmationData nor Conditions has a NotOnOrAfter")
	}
	if !e.issuer.AcceptPartialConfirmation {
		return refuse(NoExpiry, "SubjectConfirmationData has no NotOnOrAfter, which RFC 7522 requires of it; "+
			"have the IdP set it, or add `accept partial_confirmation` to the issuer")
	}
	return nil
}
