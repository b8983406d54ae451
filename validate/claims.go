package validate

import (
	"cmp"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// claimReader reads the claims of an Assertion element, and holds them to what is
// expected. It cannot tell whether the element is signed, and it accepts nothing:
// signed.judge and unverified.preview each make their own report of a reading.
type claimReader struct {
	expectations
	open opener
}

// reading is as much of the claims as could be read, with the outcome of each rule.
type reading struct {
	claims Assertion
	found  findings
	notes  []string
	// partialConfirmation is whether it takes `accept partial_confirmation` for one to hold.
	partialConfirmation bool
}

// read applies RFC 7522 §3, rules 2 to 8 and 11. It goes on past a refusal.
func (r claimReader) read(root *etree.Element) reading {
	const usualRules = 6
	found := make(findings, 0, usualRules)

	// The header is read again, so that no claim dates from before the signature check.
	header, err := readHeader(root)
	found = found.withFailure(ruleStructure, refusalOf(err, MalformedAssertion))
	claims := header.claims()

	subject, name, refusal := r.readSubject(root)
	found = append(found, finding{ruleSubject, refusal})
	claims.Subject = name.value
	claims.SubjectFormat = name.format
	claims.SubjectQualifier = name.qualifier

	conditions, _ := xmltree.Optional(root, saml, "Conditions") // checkChildren has refused a second.
	expiry, refusal := r.judgeWindow(conditions)
	found = append(found, finding{ruleTime, cmp.Or(refusal, r.judgeStart("the IssueInstant", claims.IssueInstant))})
	found = append(found, finding{ruleAudience, r.judgeAudiences(conditions)})
	others, refusal := r.readOtherConditions(conditions)
	found = append(found, finding{ruleConditions, refusal})
	claims.OneTimeUse = others.oneTimeUse
	claims.Delegates = others.delegates

	bearer := r.judgeConfirmations(subject, name, expiry)
	found = append(found, bearer.found...)
	claims.Expires = bearer.expires
	claims.LastExpiry = bearer.lastExpiry
	claims.Presenters = bearer.presenters

	stated, refusal := r.readStatements(root)
	found = append(found, finding{ruleStatements, refusal})
	claims.Authentications = stated.authentications
	claims.Attributes = stated.attributes
	claims.Qualifiers = stated.qualifiers
	claims.FriendlyNames = stated.friendlyNames

	return reading{claims: claims, found: found, notes: stated.notes, partialConfirmation: bearer.partial}
}
