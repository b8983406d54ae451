package exchange

import (
	"cmp"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// refreshWait is how long a request waits for an issuer's new keys.
const refreshWait = 3 * time.Second

// verify validates one assertion; code is the error that its faults get. The
// result is nil if there is nothing to go on with.
func (a *attempt) verify(p *presented, code oauthError) *verified {
	report, found, refused := a.validate(p, code)
	if refused == nil && a.awaitNewKeys(report, found) {
		report, found, refused = a.validate(p, code)
	}
	if refused != nil {
		a.rule("encoding", "", refused)
		return nil
	}
	record := &a.record
	record.Verified, record.Issuer, record.AssertionID = report.Verified, report.Claims.Issuer, report.Claims.ID
	record.Configured, record.Subject, record.Notes = "", "", append(record.Notes, report.Notes...)
	if found.party != nil {
		record.Configured = found.party.name
	}
	if report.Verified {
		record.Subject = report.Claims.Subject
	}
	a.checks = append(a.checks, report.Checks...)
	if report.Refusal != nil {
		if report.Refusal.Reason == validate.KeysUnavailable {
			code = unavailable
		}
		a.refused = cmp.Or(a.refused, &refusal{*report.Refusal, code})
	}
	if !a.goOn() {
		return nil
	}
	return &verified{&report.Claims, found.party}
}

func (a *attempt) validate(p *presented, code oauthError) (report *validate.Report, found *lookup, refused *refusal) {
	found = &lookup{directory: &a.directory, forClient: code == invalidClient}
	validator := a.endpoint.validator
	validator.Trust = found
	judge := validator.Judge
	if a.explain {
		judge = validator.Explain
	}
	admitted := a.capacity.whileVerifying(a.ctx, len(p.encoded), func() {
		a.now = a.config.Now()
		xml := p.xml
		if xml == nil {
			var err error
			if xml, err = decodeAssertion(p.encoded, a.config.Strict); err != nil {
				refused = code.refuse(badBase64, "the assertion is not valid base64url: %v", err)
				return
			}
		}
		report = judge(xml, validate.Delivery{Time: a.now, From: a.from})
		a.record.VerifyTime += a.config.Now().Sub(a.now)
	})
	if !admitted {
		refused = busy()
	}
	return report, found, refused
}

// awaitNewKeys reports whether an assertion that failed for want of a key
// deserves a second try. The wait holds none of the room for verifying.
func (a *attempt) awaitNewKeys(report *validate.Report, found *lookup) bool {
	if report.Refusal == nil {
		return false
	}
	switch report.Refusal.Reason {
	case validate.UnknownKey, validate.UnknownIssuer, validate.KeysUnavailable:
	default:
		return false
	}
	var pending []<-chan struct{}
	for _, source := range found.stale {
		if done := source.Refresh(report.Claims.Issuer); done != nil {
			pending = append(pending, done)
		}
	}
	if pending == nil {
		return false
	}
	timeout := time.After(refreshWait)
	for _, done := range pending {
		select {
		case <-done:
		case <-timeout:
			return true
		case <-a.ctx.Done():
			return false
		}
	}
	return true
}
