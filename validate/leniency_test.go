package validate_test

import (
	"regexp"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestPartialConfirmation(t *testing.T) {
	const option = "`accept partial_confirmation`"
	expiry, recipient := `NotOnOrAfter="`+at(time.Minute)+`"`, `Recipient="`+st.Endpoint+`"`
	with := func(attributes string) st.Draft { return st.Draft{Confirmations: st.Confirmation("", attributes)} }
	for _, c := range []struct {
		name, xml          string
		byDefault, lenient v.Reason
		lastExpiry         time.Duration
	}{
		{"no Recipient", with(expiry).XML(), v.WrongRecipient, accepted, time.Minute},
		{"the expiry is on Conditions", with(recipient).XML(), v.NoExpiry, accepted, 5 * time.Minute},
		{"both", with(`InResponseTo="_x"`).XML(), v.NoExpiry, accepted, 5 * time.Minute},
		{"a wrong Recipient", with(expiry + ` Recipient="urn:x"`).XML(), v.WrongRecipient, v.WrongRecipient, 0},
		{"an empty Recipient", with(expiry + ` Recipient=""`).XML(), v.WrongRecipient, v.WrongRecipient, 0},
		{"no expiry anywhere", window(with(recipient), ""), v.NoExpiry, v.NoExpiry, 0},
		{"expired data", with(`NotOnOrAfter="` + at(-time.Hour) + `"`).XML(), v.Expired, v.Expired, 0},
		{"a far expiry on Conditions", window(with(recipient), `NotOnOrAfter="`+at(3*time.Hour)+`"`), v.NoExpiry, v.LifetimeTooLong, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, xml := newServer(), st.Signing{}.XMLSec(t, c.xml)
			refusal := s.expect(t, xml, c.byDefault).Refusal
			s.issuer.AcceptPartialConfirmation = true
			if claims := s.expect(t, xml, c.lenient).Claims; c.lenient == accepted {
				st.Contains(t, refusal.Detail, option)
				st.Equal(t, "remembered for", claims.LastExpiry.Sub(st.Noon()), c.lastExpiry)
			}
		})
	}
}

// whole signs the assertion _a, or one with no ID, by the empty URI.
func whole(xml string, signing st.Signing) st.Signing {
	signing.Edits = []string{`URI="#"`, `URI=""`}
	if strings.Contains(xml, ` ID="_a"`) {
		signing.Edits[0] = `URI="#_a"`
	}
	return signing
}

func TestEmptyReference(t *testing.T) {
	for _, c := range []struct{ name, xml, c14n string }{
		{"with an ID", plain(), st.Exclusive},
		{"without an ID", edited(` ID="_a"`, ""), st.Inclusive},
		{"with an instruction before it", "<?a b?>" + plain(), st.Inclusive},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, xml := newServer(), whole(c.xml, st.Signing{C14N: c.c14n}).XMLSec(t, c.xml)
			s.expect(t, xml, v.MalformedSignature, "`accept empty_reference`")
			s.issuer.AcceptEmptyReference = true
			s.expectOnlyIntact(t, xml)
			s.expect(t, xml+"<?added?>", v.BadSignature)
			s.expect(t, st.Edit(sealed(st.Encryption{}, xml), " xmlns:saml", ` xmlns:outer="urn:x" xmlns:saml`), accepted)
		})
	}
}

func TestAMissingURICountsAsAnEmptyOne(t *testing.T) {
	s, xml := newServer(), st.Signing{Edits: []string{` URI="#_a"`, ""}}.Sign(plain())
	s.expect(t, xml, v.MalformedSignature, "`accept empty_reference`")
	s.issuer.AcceptEmptyReference = true
	s.expectOnlyIntact(t, xml)
}

func TestAResponseWithAnEmptyReference(t *testing.T) {
	response := st.ResponseBy(st.Issuer, plain())
	uri := regexp.MustCompile(` URI="[^"]*"`).FindString(st.Sign(response))
	for name, xml := range map[string]string{
		"empty":   st.Signing{Edits: []string{uri, ` URI=""`}}.XMLSec(t, response),
		"missing": st.Signing{Edits: []string{uri, ""}}.Sign(response),
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer()
			s.TrySignedResponse, s.issuer.AcceptEmptyReference = true, true
			s.expect(t, xml, v.OnlyResponseSigned)
			s.issuer.AcceptSignedResponse, s.issuer.AcceptEmptyReference = true, false
			s.expect(t, xml, v.MalformedSignature, "`accept empty_reference`")
			s.issuer.AcceptEmptyReference = true
			st.Contains(t, strings.Join(s.expect(t, xml, accepted).Leniencies, " "), "signed_response", "empty_reference")
			s.expect(t, st.Edit(xml, "alice", "admin"), v.BadSignature)
			s.expect(t, xml+"<?added?>", v.BadSignature)
		})
	}
}

func TestOneAudienceRestrictionOfTwoOmitsUs(t *testing.T) {
	const end = "</saml:AudienceRestriction>"
	xml := st.Sign(edited(end, end+"<saml:AudienceRestriction><saml:Audience>urn:other</saml:Audience>"+end))
	newServer().expect(t, xml, v.WrongAudience, "every AudienceRestriction must name this server, and number 2 of 2 does not")
}

func TestTheDigestStandsForAMissingID(t *testing.T) {
	s := newServer()
	s.issuer.AcceptEmptyReference = true
	sign := func(xml string) string { return whole(xml, st.Signing{}).Sign(xml) }
	idOf := func(xml string) string { return s.expect(t, xml, accepted).Claims.ID }
	xml := sign(edited(` ID="_a"`, ""))
	id := idOf(xml)
	st.Equal(t, "its form", strings.HasPrefix(id, "digest:") && len(id) == len("digest:")+64, true)
	st.Equal(t, "spelled otherwise", idOf("<!-- c -->"+st.Edit(xml, "alice", "&#97;lice", "<ds:SignatureValue>", "<ds:SignatureValue>\n")), id)
	st.Equal(t, "encrypted", idOf(sealed(st.Encryption{}, xml)), id)
	st.Equal(t, "another assertion has another", idOf(sign(edited(` ID="_a"`, "", "alice", "bob"))) != id, true)
	st.Equal(t, "an ID is kept", idOf(sign(plain())), "_a")
	s.expect(t, st.Edit(xml, " IssueInstant", ` ID="_new" IssueInstant`), v.BadSignature)
}

func TestSignatureWrappingWithAnEmptyReference(t *testing.T) {
	genuine := whole(plain(), st.Signing{}).Sign(plain())
	signature := st.Element(genuine, "ds:Signature")
	forged := func(afterIssuer string) string {
		return st.Edit(st.Draft{ID: "_b", Subject: "admin"}.XML(), "</saml:Issuer>", "</saml:Issuer>"+afterIssuer)
	}
	for _, c := range []struct {
		name, xml string
		want      v.Reason
	}{
		{"the signature is moved", forged(signature), v.BadSignature},
		{"the genuine one is in Advice", forged(signature + "<saml:Advice>" + plain() + "</saml:Advice>"), v.BadSignature},
		{"the genuine one is in Object", forged(st.Edit(signature, "</ds:Signature>", "<ds:Object>"+plain()+"</ds:Object></ds:Signature>")), v.BadSignature},
		{"it is not the root", st.Response(genuine), v.MalformedSignature},
		{"it is not the root, and has no ID", st.Response(st.Edit(genuine, ` ID="_a"`, "")), v.MalformedAssertion},
		{"no URI at all, and not the root", st.Response(st.Signing{Edits: []string{` URI="#_a"`, ""}}.Sign(plain())), v.MalformedSignature},
		{"no ID, and a Reference to none", st.Sign(edited(` ID="_a"`, "")), v.MalformedAssertion},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newServer()
			s.TryResponse, s.issuer.AcceptResponse, s.issuer.AcceptEmptyReference = true, true, true
			s.expect(t, c.xml, c.want)
		})
	}
}

func TestTheTimesOfOneIssuer(t *testing.T) {
	issued := func(offset time.Duration) string { return st.Sign(st.Draft{Now: st.Noon().Add(offset)}.XML()) }
	lasting := func(lifetime time.Duration) string { return st.Sign(st.Draft{Lifetime: lifetime}.XML()) }
	for _, c := range []struct {
		name, xml     string
		skew          *time.Duration
		lifetime      time.Duration
		bySite, byOwn v.Reason
	}{
		{"a slow clock", issued(-14 * time.Minute), new(10 * time.Minute), 0, v.Expired, accepted},
		{"too slow", issued(-15 * time.Minute), new(10 * time.Minute), 0, v.Expired, v.Expired},
		{"a fast clock", issued(10 * time.Minute), new(10 * time.Minute), 0, v.NotYetValid, accepted},
		{"no skew at all", issued(time.Second), new(time.Duration(0)), 0, accepted, v.NotYetValid},
		{"a day", lasting(24 * time.Hour), nil, 25 * time.Hour, v.LifetimeTooLong, accepted},
		{"a shorter limit", lasting(time.Hour), nil, 10 * time.Minute, accepted, v.LifetimeTooLong},
		{"the limit has the issuer's skew", lasting(130 * time.Minute), new(10 * time.Minute), 0, v.LifetimeTooLong, accepted},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newServer()
			s.expect(t, c.xml, c.bySite)
			s.issuer.ClockSkew, s.issuer.MaxLifetime = c.skew, c.lifetime
			s.expect(t, c.xml, c.byOwn)
		})
	}
}

func TestSoleAudience(t *testing.T) {
	const sole = "https://as.example.com"
	for _, c := range []struct {
		name, restrictions string
		want               v.Reason
	}{
		{"alone", st.Restriction(sole), accepted},
		{"repeated", st.Restriction(sole, sole) + st.Restriction(sole), accepted},
		{"the token endpoint", st.Restriction(st.Endpoint), v.WrongAudience},
		{"the issuer's own", st.Restriction("urn:own"), v.WrongAudience},
		{"beside another", st.Restriction(sole, st.Endpoint), v.WrongAudience},
		{"another in a second restriction", st.Restriction(sole) + st.Restriction("urn:x", sole), v.WrongAudience},
		{"an empty restriction", st.Restriction(), v.WrongAudience},
		{"none", "", v.NoAudience},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newServer()
			s.SoleAudience, s.issuer.Audiences = sole, []string{"urn:own"}
			s.expect(t, st.Sign(edited(st.Restriction(st.Endpoint), c.restrictions)), c.want)
		})
	}
}
