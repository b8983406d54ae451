package trust

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"math/big"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestAMembersDomains(t *testing.T) {
	w := newWorld(t)
	scoped, plain := st.Scoped(st.Entity("a", st.IdP()), "a.example"), st.Entity("b", st.IdP())
	aggregate := func(members ...string) *Source {
		return st.Must(w.keeper().Metadata(Spec{Location: fileWith(t, st.Aggregate("", members...))}, ""))
	}
	w.serve(path("a"), st.Sign(scoped))
	w.serve(path("b"), st.Sign(plain))
	for _, c := range []struct {
		name   string
		member func(string, time.Time) (keys.Member, error)
		id     string
		want   string
	}{
		{"listed in an aggregate", aggregate(scoped, plain).Member, "a", "[a.example] false"},
		{"none, where another lists one", aggregate(scoped, plain).Member, "b", "[] false"},
		{"none, where nobody does", aggregate(plain).Member, "b", "[] true"},
		{"listed in a query's answer", w.ask(w.service(), "a").Member, "a", "[a.example] false"},
		{"none in a query's answer", w.ask(w.service(), "b").Member, "b", "[] false"},
	} {
		t.Run(c.name, func(t *testing.T) {
			member := st.Must(c.member(c.id, w.now()))
			st.Equal(t, "keys", len(member.Keys), 1)
			st.Equal(t, "domains, and whether any will do", fmt.Sprint(member.Domains, member.AnyDomain), c.want)
		})
	}
}

func TestASkippedMemberIsNamed(t *testing.T) {
	w := newWorld(t)
	spec := Spec{Location: fileWith(t, st.Aggregate("", st.Entity("a ", st.IdP())))}
	source := st.Must(w.keeper().Metadata(spec, "a")) // and the configuration still loads
	w.lacks(source, "a", true, "its entityID has spaces")
	st.Equal(t, "listed", fmt.Sprint(source.Lists("a"), source.Lists("b")), "true false")
	source.logChanges(source.Document(), source.Document())
	logged := w.logs.FilterMessage("a member of the metadata is skipped").All()
	st.Equal(t, "lines", len(logged), 1)
	st.Contains(t, fmt.Sprint(logged[0].ContextMap()), "issuer:a", "has spaces")
}

func TestAPaddedIDAnswersNoQuery(t *testing.T) {
	w := newWorld(t)
	w.serve(path("a"), st.Sign(st.Entity("a ", st.Stranger())))
	w.lacks(w.ask(w.service(), "a"), "a", true, "not known")
}

func TestTheKeysOfALiveRoleStay(t *testing.T) {
	w := newWorld(t)
	brief := st.Edit(st.Element(st.Entity("a", st.Stranger()), "md:IDPSSODescriptor"), " protocol", " "+until(time.Hour)+" protocol")
	source := st.Must(w.keeper().Metadata(Spec{Location: fileWith(t, st.Edit(st.Entity("a", st.IdP()), "<md:IDPSSO", brief+"<md:IDPSSO"))}, "a"))
	w.holds(source, "a", st.Stranger(), st.IdP())
	w.wait(time.Hour)
	w.holds(source, "a", st.IdP())
}

func TestAnAuthorityThatIsLeftOutIsLoggedAndStopsNoLoad(t *testing.T) {
	w := newWorld(t)
	authority := st.EC(elliptic.P256())
	template := &x509.Certificate{SerialNumber: big.NewInt(1), IsCA: true, BasicConstraintsValid: true}
	authority.DER = st.Must(x509.CreateCertificate(rand.Reader, template, template, authority.Key.Public(), authority.Key))
	xml := st.Edit(st.Entity("a", authority), "</ds:X509Data>", "<ds:X509Certificate>AAAA</ds:X509Certificate></ds:X509Data>")
	keeper := w.keeper()
	st.Must(keeper.Metadata(Spec{Location: fileWith(t, xml)}, "a"))
	keeper.Warn()
	logged := w.logs.FilterMessageSnippet("is left out").All()
	st.Equal(t, "lines", len(logged), 2)
	st.Contains(t, logged[1].Message, authority.Fingerprint(), "a KeyDescriptor of its own")
}
