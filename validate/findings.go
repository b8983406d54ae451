package validate

import "slices"

// The rules that every accepted assertion has passed, by their names in a Check.
// ruleStrength is recorded only beside a proof, so it also stands for the signature.
const (
	ruleDocument     = "document"
	ruleStructure    = "structure"
	ruleIssuer       = "issuer"
	ruleStrength     = "strength"
	ruleSubject      = "subject"
	ruleTime         = "time"
	ruleAudience     = "audience"
	ruleConditions   = "conditions"
	ruleConfirmation = "confirmation"
	ruleStatements   = "statements"
)

// finding is the outcome of one rule. The rule held if there is no refusal.
type finding struct {
	rule    string
	refusal *Refusal
}

// findings are in the order in which the rules were judged.
type findings []finding

// held reports whether a rule was judged, and held.
func (all findings) held(rule string) bool {
	return slices.Contains(all, finding{rule: rule})
}

// withFailure adds a rule that is worth listing only if it failed.
func (all findings) withFailure(rule string, refusal *Refusal) findings {
	if refusal == nil {
		return all
	}
	return append(all, finding{rule, refusal})
}

// refusal is that of the first rule that failed. It is nil only if none failed
// and each required rule is among the findings, so a rule that the code has left
// out is a no.
func (all findings) refusal() *Refusal {
	for _, one := range all {
		if one.refusal != nil {
			return one.refusal
		}
	}
	required := [...]string{
		ruleDocument, ruleStructure, ruleIssuer, ruleStrength, ruleSubject,
		ruleTime, ruleAudience, ruleConditions, ruleConfirmation, ruleStatements,
	}
	for _, rule := range required {
		if !all.held(rule) {
			return refuse(MalformedAssertion, "the rule %q was not judged, which is a bug; please report it", rule)
		}
	}
	return nil
}
