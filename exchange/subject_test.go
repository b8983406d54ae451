package exchange_test

import (
	"cmp"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/domain"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// members is a federation's source. Each has the usual key; a nil list is that
// of a federation without scopes.
type members struct {
	domains map[string]*domain.List
	// others is the answer for any other entity: a plain no if nil.
	others error
}

func (m members) Member(entityID string, _ time.Time) (exchange.Member, error) {
	switch domains, member := m.domains[entityID]; {
	case !member:
		return exchange.Member{}, cmp.Or(m.others, validate.ErrUnknownIssuer)
	case domains == nil:
		return exchange.Member{Keys: xt.MACKeys(), AnyDomain: true}, nil
	default:
		return exchange.Member{Keys: xt.MACKeys(), Domains: domains.Literals, DomainPatterns: domains.Patterns}, nil
	}
}

func (m members) Keys(entityID string, now time.Time) ([]validate.Key, error) {
	member, err := m.Member(entityID, now)
	return member.Keys, err
}

func (members) Lists(entityID string) bool { return entityID == "urn:expired" }

func (members) Refresh(string) <-chan struct{} { return nil }

func research(source exchange.KeySource, policy exchange.Policy) *exchange.Federation {
	return &exchange.Federation{Name: "research", Member: exchange.Issuer{Sources: []exchange.KeySource{source}, Policy: policy}}
}

func TestASubjectInAnothersNamespace(t *testing.T) {
	type policy = exchange.Policy
	anyGuest := []string{"*guest"}
	listed := members{domains: map[string]*domain.List{"urn:a": nil, "corp:b": nil, "plain": nil, st.Issuer: nil}}
	unasked := members{others: errors.New("not asked yet")}
	for _, c := range []struct {
		name            string
		issuer, subject string // the issuer is the usual one if empty
		own, federation policy
		source          members
		only            []string
		owner           string // empty if it is accepted
	}{
		{name: "its own subject", subject: "guest", own: policy{Subjects: anyGuest}},
		{name: "another's prefix", subject: "corp:guest", own: policy{Subjects: anyGuest}, owner: "urn:corp"},
		{name: "once it is in small letters", subject: "CORP:guest", own: policy{Subjects: anyGuest, LowercaseSubject: true}, owner: "urn:corp"},
		{name: "half from its own prefix", subject: "rp:guest", own: policy{SubjectPrefix: "co"}, owner: "urn:corp"},
		{name: "subjects *", subject: "corp:guest", own: policy{Subjects: []string{"a", "*"}}},
		{name: "the same prefix", subject: "guest", own: policy{SubjectPrefix: "corp:"}},
		{name: "a longer prefix", subject: "guest", own: policy{SubjectPrefix: "corp:eu:"}},
		{name: "a shorter prefix than another's", issuer: "urn:corp", subject: "eu:guest", own: policy{SubjectPrefix: "corp:eu:"}, owner: st.Issuer},
		{name: "under its own prefix", subject: "corp:guest", own: policy{SubjectPrefix: "partner:"}},
		{name: "the prefix of an issuer without grants", subject: "app:guest", own: policy{Subjects: anyGuest}},
		{name: "a member's", subject: "urn:a!guest", source: listed, owner: "a member"},
		{name: "a member's that is no URI", subject: "plain!guest", source: listed, owner: "a member"},
		{name: "an expired member's", subject: "urn:expired!guest", source: listed, owner: "a member"},
		{name: "a member's, half from its own prefix", subject: "a!guest", own: policy{SubjectPrefix: "urn:"}, federation: policy{Subjects: []string{"*"}}, source: listed, owner: "a member"},
		{name: "the same, where the member is kept out", subject: "a!guest", own: policy{SubjectPrefix: "urn:"}, source: listed},
		{name: "no member's", subject: "urn:z!guest", source: listed},
		{name: "a member's ID alone", subject: "urn:a", source: listed},
		{name: "a member that is not among only", subject: "urn:a!guest", source: listed, only: []string{"urn:z"}},
		{name: "one that is, but is away", subject: "urn:z!guest", source: listed, only: []string{"urn:z"}, owner: "a member"},
		{name: "its own, as a former member", subject: st.Issuer + "!guest", source: listed},
		{name: "a member's, as its prefix says", subject: "guest", own: policy{SubjectPrefix: "urn:a!"}, source: listed},
		{name: "and that member's own", issuer: "urn:a", subject: "guest", own: policy{SubjectPrefix: "urn:a!"}, source: listed},
		{name: "a URI that a query service may know", subject: "urn:z!guest", source: unasked, owner: "a member"},
		{name: "a mere exclamation mark", subject: "hello!guest", source: unasked},
		{name: "a federation's prefix", subject: "fed:guest", federation: policy{SubjectPrefix: "fed:"}, source: listed, owner: "research"},
		{name: "a member's, less that prefix", subject: "urn:a!guest", federation: policy{SubjectPrefix: "fed:"}, source: listed},
		{name: "a member's under a shared prefix", subject: "urn:a!guest", own: policy{SubjectPrefix: "fed:"}, federation: policy{SubjectPrefix: "fed:"}, source: listed, owner: "a member"},
		{name: "a member whose ID spells a prefix", issuer: "corp:b", subject: "guest", source: listed, owner: "urn:corp"},
		{name: "which takes nothing from that prefix's owner", issuer: "urn:corp", subject: "b!guest", source: listed},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy = c.own
			s.Issuers = append(s.Issuers,
				&exchange.Issuer{EntityID: "urn:corp", Trust: s.Issuer.Trust, Policy: policy{SubjectPrefix: "corp:"}},
				&exchange.Issuer{EntityID: "urn:apps", Trust: s.Issuer.Trust, Policy: policy{SubjectPrefix: "app:", NoGrants: true}})
			s.Federations = []*exchange.Federation{research(c.source, c.federation)}
			s.Federations[0].Only = c.only
			got := s.Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: c.issuer, Subject: c.subject})))
			if c.owner == "" {
				got.Accepted()
				return
			}
			st.Contains(t, got.Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed).Record.Detail, "namespace", c.owner, "`subjects *`")
		})
	}
}

func TestLowercaseSubject(t *testing.T) {
	grant := func(subject string) string { return xt.GrantOf(xt.Signed(st.Draft{Subject: subject})) }
	sidecar := func(lowercase bool) *xt.Sidecar {
		s := xt.New(t)
		s.Issuer.Policy = exchange.Policy{Subjects: []string{"*@work.example"}, SubjectPrefix: "Corp:", LowercaseSubject: lowercase, Clients: []string{"app"}}
		return s
	}
	st.Contains(t, sidecar(false).Post(grant("Al@Work.example")).Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed).Record.Detail, "`lowercase_subject`")
	s := sidecar(true)
	st.Equal(t, "subject", s.Post(grant("AZÉ@Work.example")).Accepted().Record.Subject, "Corp:azÉ@work.example")
	s.Post(grant("al@wor\u212a.example")).Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed) // the Kelvin sign
	s.Post(xt.CredentialsGrant+xt.ClientOf(xt.Signed(st.Draft{Subject: "APP"}))).Refused(oauth.InvalidClient, oauth.ClientNotAllowed)
	s.Post(xt.CredentialsGrant+xt.ClientOf(xt.Signed(st.Draft{Subject: "app "}))).Refused(oauth.InvalidClient, oauth.ClientNotAllowed)
}

func qualified(qualifier string) string {
	return `<saml:NameID NameQualifier="` + qualifier + `">bob</saml:NameID>`
}

func TestTheSubjectAttributeHasOneValue(t *testing.T) {
	for _, c := range []struct{ name, attributes, subject, qualifier string }{
		{"sent twice", st.Attribute("id", "bob") + st.Attribute("id", "bob", "bob"), "bob", ""},
		{"a NameID", st.Attribute("id", qualified("urn:a"), qualified("urn:a")), "bob", "urn:a"},
		{"two values", st.Attribute("id", "bob") + st.Attribute("id", "bob", "eve"), "", ""},
		{"a space more", st.Attribute("id", "bob", "bob "), "", ""},
		{"one name under two qualifiers", st.Attribute("id", qualified("urn:a"), qualified("urn:b")), "", ""},
		{"only spaces", st.Attribute("id", " "), "", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy.SubjectAttribute = "id"
			xml := st.Edit(st.Draft{Attributes: c.attributes}.XML(), "<saml:NameID ", `<saml:NameID NameQualifier="urn:of-the-NameID" `)
			got := s.Post(xt.GrantOf(xt.SignXML(xml)))
			if c.subject == "" {
				got.Refused(oauth.InvalidGrant, validate.NoSubject)
				return
			}
			st.Equal(t, "subject", got.Accepted().Sent.Header.Get("X-Saml-Subject"), c.subject)
			st.Equal(t, "qualifier", got.Sent.Header.Get("X-Saml-Subject-Qualifier"), c.qualifier)
		})
	}
}

func TestTheNameQualifierIsPassedOn(t *testing.T) {
	xml := st.Draft{Attributes: st.Attribute("own", "x")}.XML()
	grant := xt.GrantOf(xt.SignXML(st.Edit(xml, "<saml:NameID ", `<saml:NameID NameQualifier="urn:é " `)))
	claims := func(s *xt.Sidecar, grant string) string {
		return string(st.Must(base64.RawURLEncoding.DecodeString(strings.Split(s.Post(grant).Accepted().Form.Get("assertion"), ".")[1])))
	}
	st.Equal(t, "header", xt.New(t).Post(grant).Accepted().Sent.Header.Get("X-Saml-Subject-Qualifier"), "urn:%C3%A9%20")
	st.Contains(t, claims(xt.New(t).Signing(exchange.JWTBearer), grant), `"saml_qualifier":"urn:é "`)
	st.Equal(t, "a claim without one", strings.Contains(claims(xt.New(t).Signing(exchange.JWTBearer), xt.Grant()), "saml_qualifier"), false)

	s := xt.New(t).Signing(exchange.JWTBearer)
	s.Issuer.Policy.Attributes = []exchange.PassedAttribute{{Name: "own", Claim: "saml_qualifier"}}
	st.Contains(t, claims(s, grant), `"saml_qualifier":["x"]`)
}

func TestARefusalTellsNothingOfAnEncryptedPart(t *testing.T) {
	s := xt.New(t)
	s.VerboseErrors, s.Validator.DecryptionKeys = true, []*rsa.PrivateKey{st.Server().Key.(*rsa.PrivateKey)}
	const name = "<saml:NameID>hidden-name</saml:NameID>"
	told := func(id string) string {
		xml := st.Edit(st.Draft{}.XML(), "<saml:SubjectConfirmationData", id+"<saml:SubjectConfirmationData")
		got := s.Post(xt.GrantOf(xt.SignXML(xml))).Refused(oauth.InvalidGrant, oauth.WrongPresenter)
		st.Contains(t, got.Record.Detail, "hidden-name")
		return got.Body.String()
	}
	st.Contains(t, told(name), "hidden-name")
	st.Equal(t, "told", strings.Contains(told(st.Encryption{}.Encrypt("EncryptedID", name)), "hidden-name"), false)
}

func TestALineFeedAtOneEndIsPartOfAName(t *testing.T) {
	s := xt.New(t)
	st.Equal(t, "NameID", s.Post(xt.GrantOf(xt.Signed(st.Draft{Subject: "admin\n"}))).Accepted().Sent.Header.Get("X-Saml-Subject"), "admin%0A")
	s.Post(xt.CredentialsGrant+xt.ClientOf(xt.Signed(st.Draft{Subject: "app\n"}))).Refused(oauth.InvalidClient, oauth.ClientNotAllowed)

	s = xt.New(t)
	s.Issuer.Policy.SubjectAttribute = "uid"
	st.Equal(t, "subject_attribute", s.Post(withAttributes("", st.Attribute("uid", "admin\n"))).Accepted().Sent.Header.Get("X-Saml-Subject"), "admin%0A")
}
