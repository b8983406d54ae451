package metadata

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestABadMemberIsSkipped(t *testing.T) {
	extended := func(extension string) string {
		return st.Edit(st.Entity("b", st.Stranger()), "<md:KeyDescriptor", "<md:Extensions>"+extension+"</md:Extensions><md:KeyDescriptor")
	}
	many := func(count int, format string) (all string) {
		for i := range count {
			all += fmt.Sprintf(format, i)
		}
		return all
	}
	for _, c := range []struct{ name, member, why string }{
		{"a space after another's ID", st.Entity("a ", st.Stranger()), `"a" is skipped, because its entityID has spaces`},
		{"a line feed before it", st.Entity("&#10;a", st.Stranger()), "has spaces"},
		{"a long namespace name", extended(`<x:e xmlns:x="urn:` + strings.Repeat("x", 5000) + `"/>`), `"b" is skipped, because limit exceeded: a namespace name`},
		{"a long prefix", extended(fmt.Sprintf(`<%[1]s:e xmlns:%[1]s="urn:x"/>`, strings.Repeat("x", 65))), "prefix is longer"},
		{"deep nesting", extended(strings.Repeat("<e>", 200) + strings.Repeat("</e>", 200)), "64 deep"},
		{"many attributes", extended("<e" + many(1000, ` a%d=""`) + "/>"), "256 attributes"},
		{"many namespaces", extended("<e" + many(100, ` xmlns:p%[1]d="urn:%[1]d" p%[1]d:a=""`) + "><e" + many(100, ` xmlns:q%[1]d="urn:%[1]d" q%[1]d:a=""`) +
			"><e" + many(100, ` xmlns:r%[1]d="urn:%[1]d" r%[1]d:a=""`) + "/></e></e>"), "256 namespace"},
		{"many roles", st.Edit(extended(""), "<md:IDPSSO", strings.Repeat(st.Element(st.Entity("b"), "md:IDPSSODescriptor"), 16)+"<md:IDPSSO"), "16 IdP roles"},
		{"deep groups", strings.Repeat("<md:EntitiesDescriptor>", 32) + extended("") + strings.Repeat("</md:EntitiesDescriptor>", 32), "32 deep"},
		{"an unreadable time", st.Edit(extended(""), " protocol", ` validUntil="soon" protocol`), "not a time"},
	} {
		t.Run(c.name, func(t *testing.T) {
			signed := st.Signing{}.XMLSec(t, st.Aggregate("", c.member, st.Entity("a", st.IdP())))
			document := st.Must(Parse([]byte(signed), Signers{Keys: []any{st.IdP().Key.Public()}}, st.Noon()))
			st.Equal(t, "members", fmt.Sprint(document.IDs()), "[a]")
			st.Equal(t, "its key", fingerprints(document.Entities["a"]), st.IdP().Fingerprint())
			st.Contains(t, fmt.Sprint(document.Skipped), c.why)
		})
	}
}

func TestAnAggregateThatIsTooCostlyIsNamedSo(t *testing.T) {
	signed := st.Sign(st.Aggregate("", st.Entity("a", st.IdP())))
	costly := `<e xmlns:p="` + strings.Repeat("u", 60000) + `">` + strings.Repeat("<p:a/>", 400) + "</e>"
	_, err := Parse([]byte(st.Edit(signed, "<md:IDPSSO", costly+"<md:IDPSSO")), Signers{Keys: []any{st.IdP().Key.Public()}}, st.Noon())
	st.Contains(t, fmt.Sprint(err), "cannot be checked", "8 times the size")
}

func TestAMemberIsReadAsItWasHashed(t *testing.T) {
	signers := Signers{Keys: []any{st.IdP().Key.Public()}}
	for _, depth := range []int{0, 1, 10} {
		nested := strings.Repeat("<md:EntitiesDescriptor>", depth) + st.Scoped(st.Entity("a", st.IdP()), "a.example") + strings.Repeat("</md:EntitiesDescriptor>", depth)
		signed := st.Signing{}.XMLSec(t, st.Aggregate("", nested))
		st.Equal(t, "domains", fmt.Sprint(st.Must(Parse([]byte(signed), signers, st.Noon())).Entities["a"].Domains.Literals), "[a.example]")
		_, err := Parse([]byte(st.Edit(signed, "a.example", "b.example")), signers, st.Noon())
		st.Contains(t, fmt.Sprint(err), "differs from what was signed")
	}
}

func TestASkippedMemberKeepsItsID(t *testing.T) {
	spoiled := st.Edit(st.Entity("a", st.IdP()), " entityID", ` validUntil="soon" entityID`)
	document := read(t, st.Aggregate("", spoiled, st.Entity("a", st.Stranger())))
	st.Equal(t, "members", len(document.Entities), 0)
	st.Contains(t, fmt.Sprint(document.Skipped), "not a time", "only the first counts")
}

func TestALoneEntityMayHaveAPaddedID(t *testing.T) {
	document := read(t, st.Entity(" a", st.IdP()))
	st.Equal(t, "read", fmt.Sprint(document.IDs(), document.PaddedID), "[a] true")
}

func TestDomains(t *testing.T) {
	onEntity := st.Element(st.Scoped(st.Entity("x", st.IdP()), "\n entity.example\n"), "md:Extensions")
	entity := st.Edit(st.Scoped(st.Scoped(st.Entity("a", st.IdP()), "role.example"), "^x$"), "<md:IDPSSO", onEntity+"<md:IDPSSO")
	document := read(t, st.Aggregate("", entity, st.Entity("b", st.IdP())))
	st.Equal(t, "a", fmt.Sprint(document.Entities["a"].Domains), "{[entity.example role.example] [^x$]}")
	st.Equal(t, "b has none, in an aggregate that has some", document.Entities["b"].Domains.Empty() && document.Scoped, true)
	st.Equal(t, "a foreign Scope", read(t, strings.ReplaceAll(entity, shibboleth, "urn:x")).Scoped, false)
}

func TestARoleOutlivesAnother(t *testing.T) {
	role := func(key *st.Identity, domain string, left time.Duration) string {
		xml := st.Element(st.Scoped(st.Entity("a", key), domain), "md:IDPSSODescriptor")
		if left == 0 {
			return xml
		}
		return st.Edit(xml, " protocol", ` validUntil="`+st.Stamp(st.Noon().Add(left))+`" protocol`)
	}
	brief := role(st.Stranger(), "old", time.Hour)
	for _, c := range []struct {
		name, roles string
		ends        bool
	}{
		{"the brief one first", brief + role(st.IdP(), "new", 3*time.Hour), true},
		{"the brief one second", role(st.IdP(), "new", 3*time.Hour) + brief, true},
		{"one without an end first", role(st.IdP(), "new", 0) + brief, false},
		{"one without an end second", brief + role(st.IdP(), "new", 0), false},
	} {
		t.Run(c.name, func(t *testing.T) {
			shell := st.Entity("a")
			entity := read(t, st.Edit(shell, st.Element(shell, "md:IDPSSODescriptor"), c.roles)).Entities["a"]
			st.Equal(t, "keys at first", len(entity.At(st.Noon()).Keys), 2)
			later := entity.At(st.Noon().Add(time.Hour))
			st.Equal(t, "later", fmt.Sprint(fingerprints(later), later.Domains.Literals), st.IdP().Fingerprint()+"[new]")
			st.Equal(t, "expired after two hours", Expired(entity.ValidUntil, st.Noon().Add(2*time.Hour)), false)
			st.Equal(t, "expired after three", Expired(entity.ValidUntil, st.Noon().Add(3*time.Hour)), c.ends)
		})
	}
}

// issue certifies a new key, under its own if there is no parent.
func issue(name string, parent *st.Identity, authority bool, usage x509.KeyUsage) *st.Identity {
	id := st.EC(elliptic.P256())
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: name}, NotAfter: st.Noon(), IsCA: authority, BasicConstraintsValid: authority, KeyUsage: usage}
	above, signer := template, id.Key
	if parent != nil {
		above, signer = st.Must(x509.ParseCertificate(parent.DER)), parent.Key
	}
	id.DER = st.Must(x509.CreateCertificate(rand.Reader, template, above, id.Key.Public(), signer))
	return id
}

func TestNoAuthorityOfAChainIsASigner(t *testing.T) {
	root := issue("root", nil, true, 0)
	upper := issue("upper", root, true, x509.KeyUsageCertSign)
	lower := issue("lower", upper, true, 0)
	leaf, markedLeaf, own := issue("leaf", lower, false, 0), issue("leaf", lower, true, 0), issue("own", nil, false, 0)
	oldRoot, bareUpper := issue("old", nil, false, x509.KeyUsageCertSign), issue("upper", root, true, 0)
	unreadable := &st.Identity{DER: []byte("not DER")}
	type list = []*st.Identity
	for _, c := range []struct {
		name       string
		have, want list
	}{
		{"a whole chain", list{root, upper, lower, leaf}, list{leaf}},
		{"a leaf and the root", list{leaf, root}, list{leaf}},
		{"the root first", list{root, leaf}, list{leaf}},
		{"the lower intermediate is missing", list{upper, leaf, root}, list{leaf}},
		{"the upper one is missing", list{leaf, lower, root}, list{leaf}},
		{"a leaf that is marked as an authority", list{root, markedLeaf, upper}, list{markedLeaf}},
		{"the same, after an intermediate", list{root, upper, markedLeaf}, list{markedLeaf}},
		{"and nothing tells the two apart", list{root, bareUpper, markedLeaf}, nil},
		{"a root without basicConstraints", list{leaf, oldRoot}, list{leaf}},
		{"the leaf cannot be read", list{unreadable, lower, upper, root}, nil},
		{"a rollover to a chain", list{own, leaf, root}, list{own, leaf}},
		{"a rollover of two self-signed ones", list{root, st.IdP()}, list{root, st.IdP()}},
	} {
		t.Run(c.name, func(t *testing.T) {
			certificates, want := "", ""
			for _, id := range c.have {
				certificates += st.Element(id.KeyInfo(), "ds:X509Certificate")
			}
			for _, id := range c.want {
				want += id.Fingerprint() + " "
			}
			xml := st.Entity("a", own)
			st.Equal(t, "keys", fingerprints(read(t, st.Edit(xml, st.Element(xml, "ds:X509Certificate"), certificates)).Entities["a"]), strings.TrimSpace(want))
		})
	}
}
