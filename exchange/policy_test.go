package exchange

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func under(t *testing.T, policy Policy, d st.Draft, suffix string) *result {
	b := newBench(t)
	b.issuer.Policy = policy
	return b.post(grantOf(signed(d)) + suffix)
}

func TestPatterns(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"a", "a"}: true, {"a", "ab"}: false, {"a", "A"}: false, {"*", "a/b\n"}: true, {"*@x.com", "a@x.com"}: true,
		{"*@x.com", "a@x.com.evil"}: false, {"*@x.com", "a@xycom"}: false, {"a?", "ab"}: false, {"[a]", "a"}: false,
		{"a*a", "a"}: false, {"a*b*c", "abc"}: true, {"a*b*c", "ac"}: false, {"a*b*b", "ab"}: false, {"a*", "ba"}: false, {"a", ""}: false, {"a*b*", "ac"}: false,
	} {
		equal(t, fmt.Sprint(pair), matches(pair[0], pair[1]), want)
	}
}

func TestSubjects(t *testing.T) {
	policy := Policy{Subjects: []string{"bob", "*@example.com", "a!b"}, SubjectPrefix: "corp:"}
	got := under(t, policy, st.Draft{}, "").accepted()
	equal(t, "subject", got.sent.Header.Get("X-Saml-Subject")+" "+got.record.Subject, "corp:"+st.Subject+" corp:"+st.Subject)
	under(t, policy, st.Draft{Subject: "a!b"}, "").accepted()
	if detail := under(t, policy, st.Draft{Subject: "mallory"}, "").refused(invalidGrant, subjectNotAllowed).record.Detail; strings.Contains(detail, "mallory") {
		t.Errorf("the detail would undo hash_subject: %s", detail)
	}
	under(t, Policy{NoGrants: true}, st.Draft{}, "").refused(invalidGrant, grantsNotAllowed)

	policy.SubjectAttribute = "uid"
	sent := under(t, policy, st.Draft{Subject: " ", Attributes: st.Attribute("uid", "bob")}, "").accepted().sent
	equal(t, "from an attribute", sent.Header.Get("X-Saml-Subject")+sent.Header.Get("X-Saml-Subject-Format"), "corp:bob")
	under(t, policy, st.Draft{Attributes: st.Attribute("uid", "mallory")}, "").refused(invalidGrant, subjectNotAllowed)
	for _, attribute := range []string{st.Attribute("other", "bob"), st.Attribute("uid", ""), st.Attribute("uid", "bob", "eve")} {
		under(t, policy, st.Draft{Attributes: attribute}, "").refused(invalidGrant, validate.NoSubject)
	}
	under(t, Policy{}, st.Draft{Subject: " "}, "").refused(invalidGrant, validate.NoSubject)
}

func TestRequirements(t *testing.T) {
	policy := Policy{Require: []Requirement{{Attribute: "mail"}, {Attribute: "role", Values: []string{"staff", "boss"}}}}
	mail := st.Attribute("mail", "a")
	under(t, policy, st.Draft{Attributes: mail + st.Attribute("role", "guest", "boss")}, "").accepted()
	for attributes, detail := range map[string]string{
		mail: `"role" is absent`, mail + st.Attribute("role", "Boss"): "none of the 1 values", st.Attribute("mail", "") + st.Attribute("role", "boss"): `"mail" is absent or empty`,
	} {
		contains(t, under(t, policy, st.Draft{Attributes: attributes}, "").refused(invalidGrant, attributeRequired).record.Detail, detail)
	}

	b := newBench(t)
	b.issuer.Policy.AuthnContexts = []string{"urn:mfa"}
	contains(t, b.post(grant()).refused(invalidGrant, wrongAuthnContext).record.Detail, st.Password)
	xml := st.Draft{}.XML()
	statement := st.Element(xml, "saml:AuthnStatement")
	sign := st.Signing{Secret: macSecret}.Sign
	b.post(grantOf(sign(st.Edit(xml, statement, "")))).refused(invalidGrant, wrongAuthnContext)
	got := b.post(grantOf(sign(st.Edit(xml, statement, statement+st.Edit(statement, st.Password, "urn:mfa"))))).accepted()
	equal(t, "context", got.sent.Header.Get("X-Saml-Authn-Context"), "urn:mfa")
}

func TestScope(t *testing.T) {
	rule := ScopeRule{"admin", Requirement{"groups", []string{"ops"}}}
	policy := Policy{Scopes: []string{"read"}, ScopeRules: []ScopeRule{rule}, ScopesAttribute: "scp"}
	anonymous := st.Draft{Subject: "anonymous", Attributes: st.Attribute("groups", "ops") + st.Attribute("scp", "a b", "read", "c&#9;d", `"`, `\`, "é")}
	for requested, want := range map[string]string{"": "read admin a b", "+": "read admin a b", "b++read+b": "b read"} {
		equal(t, requested, under(t, policy, anonymous, "&scope="+requested).accepted().form.Get("scope"), want)
	}
	for _, requested := range []string{"read+write", "READ", "read,admin", "read%09admin", "c%09d"} {
		under(t, policy, anonymous, "&scope="+requested).refused(invalidScope, scopeNotGranted)
	}
	under(t, policy, st.Draft{Attributes: st.Attribute("groups", "dev")}, "&scope=admin").refused(invalidScope, scopeNotGranted)
	under(t, Policy{ScopeRules: []ScopeRule{rule}}, st.Draft{}, "").refused(invalidScope, scopeNotGranted)
	under(t, Policy{ScopesAttribute: "scp"}, st.Draft{}, "").refused(invalidScope, scopeNotGranted)
	equal(t, "no rule", under(t, Policy{}, st.Draft{}, "&scope=any++thing").accepted().form.Get("scope"), "any  thing")
	equal(t, "no rule, no scope", under(t, Policy{}, st.Draft{}, "").accepted().form.Has("scope"), false)
}

func TestEntraOverflow(t *testing.T) {
	ops := Requirement{"groups", []string{"ops"}}
	link := st.Attribute(entraGroupsLink, "https://graph.example/users/1/getMemberObjects")
	rules := Policy{Scopes: []string{"read"}, ScopeRules: []ScopeRule{{"admin", ops}, {"write", ops}}}
	got := under(t, rules, st.Draft{Attributes: link}, "").accepted()
	equal(t, "scope and notes", fmt.Sprint(got.form.Get("scope"), got.record.Notes), "read["+overflowNote+"]")
	for _, policy := range []Policy{{Require: []Requirement{ops}}, {ScopesAttribute: "groups"}} {
		equal(t, "notes", len(under(t, policy, st.Draft{Attributes: link}, "").record.Notes), 1)
	}
	for _, attributes := range []string{"", link + st.Attribute("groups", "dev")} {
		equal(t, "notes", len(under(t, rules, st.Draft{Attributes: attributes}, "").record.Notes), 0)
	}
}

// source is a KeySource whose next refresh brings the keys in later.
type source struct {
	now, later map[string][]validate.Key
	outage     error
	refreshes  int
}

func (s *source) Keys(id string, _ time.Time) ([]validate.Key, error) {
	if keys := s.now[id]; keys != nil || s.outage != nil {
		return keys, s.outage
	}
	return nil, validate.ErrUnknownIssuer
}

func (s *source) Refresh(string) <-chan struct{} {
	if s.refreshes++; s.later == nil {
		return nil
	}
	s.now, s.later, s.outage = s.later, nil, nil
	done := make(chan struct{})
	close(done)
	return done
}

func TestKeysThatChange(t *testing.T) {
	b, keys := newBench(t), &source{outage: errors.New("no copy")}
	b.issuer.Trust.Keys, b.issuer.Sources = nil, []KeySource{keys}
	by := func(who *st.Identity) string { return grantOf(st.Signing{By: who}.Sign(st.Draft{}.XML())) }
	b.post(by(st.IdP())).answered(http.StatusServiceUnavailable, unavailable, validate.KeysUnavailable)
	b.post(grantOf(signed(st.Draft{Issuer: "urn:x"}))).refused(invalidGrant, validate.UnknownIssuer)
	keys.later = map[string][]validate.Key{st.Issuer: keysOf(st.IdP())}
	b.post(by(st.IdP())).accepted()
	keys.later = map[string][]validate.Key{st.Issuer: keysOf(st.Stranger())}
	b.post(by(st.Stranger())).accepted()
	b.post(by(st.IdP())).refused(invalidGrant, validate.UnknownKey)

	keys.refreshes = 0
	b.post(by(st.Stranger())).accepted()
	b.post(grantOf(st.Signing{By: st.Stranger()}.Sign(st.Draft{Endpoint: "urn:x"}.XML()))).refused(invalidGrant, validate.WrongAudience)
	equal(t, "needless refreshes", keys.refreshes, 0)

	b = newBench(t)
	b.issuer.Sources = []KeySource{&source{outage: errors.New("no copy")}, keys}
	b.post(grant()).accepted()
	b.post(by(st.Stranger())).accepted()
}

func TestFederation(t *testing.T) {
	members := &source{now: map[string][]validate.Key{"urn:a": macKeys(), "urn:b": macKeys(), "urn:c": macKeys(), "urn:a!x": macKeys(), st.Issuer: keysOf(st.IdP())}}
	federation := &Federation{Name: "fed", Member: Issuer{Sources: []KeySource{members}}}
	post := func(issuer, subject string, others ...*Federation) *result {
		b := newBench(t)
		b.Federations = append(others, federation)
		return b.post(grantOf(signed(st.Draft{Issuer: issuer, Subject: subject})))
	}
	got := post("urn:a", "x!y").accepted()
	equal(t, "subject", got.sent.Header.Get("X-Saml-Subject")+" "+got.record.Configured, "urn:a!x!y fed")
	post("urn:a!x", "y").refused(invalidGrant, validate.UnknownIssuer)
	post("urn:d", "y").refused(invalidGrant, validate.UnknownIssuer)
	equal(t, "an issuer's own block wins", post(st.Issuer, "y").accepted().record.Subject, "y")

	down := &Federation{Member: Issuer{Sources: []KeySource{&source{outage: errors.New("no copy")}}}}
	post("urn:a", "y", down).accepted()
	post("urn:d", "y", down).answered(http.StatusServiceUnavailable, unavailable, validate.KeysUnavailable)
	down.Member.Sources[0].(*source).later = map[string][]validate.Key{"urn:d": macKeys()}
	post("urn:d", "y", down).accepted()

	federation.Only, federation.Member.Policy = []string{"urn:a", "urn:b"}, Policy{Subjects: []string{"*a!u*", "guest"}, SubjectPrefix: "p:"}
	post("urn:c", "guest").refused(invalidGrant, validate.UnknownIssuer)
	equal(t, "prefixed", post("urn:a", "user").accepted().record.Subject, "p:urn:a!user")
	post("urn:b", "guest").accepted()
	for _, pair := range [][2]string{{"urn:b", "user"}, {"urn:b", "a!user"}, {"urn:a", "other"}} {
		post(pair[0], pair[1]).refused(invalidGrant, subjectNotAllowed)
	}
}

func TestLenienciesAreEachIssuersOwn(t *testing.T) {
	b := newBench(t)
	response := func(issuer string) string { return grantOf(st.Response(signed(st.Draft{Issuer: issuer}))) }
	cbc := grantOf(st.Encryption{Cipher: st.XMLEnc + "aes128-cbc"}.Encrypt("EncryptedAssertion", "x"))
	b.post(response("urn:lax")).refused(invalidGrant, validate.ResponseNotAccepted)
	b.post(cbc).refused(invalidGrant, validate.UnsupportedEncryption)
	b = newBench(t)
	b.Issuers = []*Issuer{{EntityID: "urn:lax", Trust: validate.Issuer{Keys: macKeys(), AcceptResponse: true, AcceptCBC: true}}, b.issuer}
	b.post(response("urn:lax")).accepted()
	b.post(response(st.Issuer)).refused(invalidGrant, validate.ResponseNotAccepted)
	b.post(cbc).refused(invalidGrant, validate.DecryptionFailed)
}
