package metadata

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"fmt"
	"math/big"
	"runtime"
	"runtime/metrics"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
)

func read(t *testing.T, xml string) *Document {
	t.Helper()
	document, err := Parse([]byte(xml), Signers{}, st.Noon())
	if err != nil {
		t.Fatal(err)
	}
	return document
}

func fingerprints(entity Entity) string {
	all := ""
	for _, key := range entity.Keys {
		all += fmt.Sprintf("%x ", key.SHA256)
	}
	return strings.TrimSpace(all)
}

func descriptor(use, keyInfo string) string {
	return "<md:KeyDescriptor" + use + ">" + keyInfo + "</md:KeyDescriptor>"
}

func TestOnlyTheIdPsSigningKeys(t *testing.T) {
	ours, other := st.IdP(), st.Stranger()
	entity, foreign := st.Entity("a", ours), descriptor("", other.KeyInfo())
	role := st.Element(entity, "md:IDPSSODescriptor")
	inRole := func(xml string) string {
		return st.Edit(entity, "</md:IDPSSODescriptor>", xml+"</md:IDPSSODescriptor>")
	}
	before := func(xml string) string { return st.Edit(entity, role, xml+role) }
	otherRole := st.Element(st.Entity("a", other), "md:IDPSSODescriptor")
	lapsed := st.Edit(otherRole, " protocol", ` validUntil="2020-01-01T00:00:00Z" protocol`)
	for name, xml := range map[string]string{
		"with a BOM":         "\ufeff" + entity,
		"no use":             st.Edit(entity, ` use="signing"`, ""),
		"twice":              inRole(descriptor("", ours.KeyInfo())),
		"an encryption key":  inRole(descriptor(` use="encryption"`, other.KeyInfo())),
		"an unreadable one":  inRole(descriptor("", st.Edit(other.KeyInfo(), ">MII", ">AAA"))),
		"WS-Federation":      before(`<md:RoleDescriptor protocolSupportEnumeration="` + protocol + `">` + foreign + `</md:RoleDescriptor>`),
		"an SP role":         before(strings.ReplaceAll(otherRole, "IDPSSO", "SPSSO")),
		"a SAML 1.1 role":    before(st.Edit(otherRole, protocol, "urn:oasis:names:tc:SAML:1.1:protocol")),
		"an expired role":    st.Edit(entity, role, lapsed+role+lapsed),
		"its signature":      st.Signing{By: other}.Sign(entity),
		"another entity":     st.Aggregate("", st.Entity("b", other), st.Aggregate("", entity)),
		"a second of its ID": st.Aggregate("", entity, st.Entity("a", other)),
		"a broken member":    st.Aggregate("", st.Edit(st.Entity("b", other), " ID=", ` validUntil="soon" ID=`), entity),
		"inside Extensions":  st.Aggregate("", "<md:Extensions>"+st.Entity("a", other)+"</md:Extensions>", entity),
	} {
		if got := fingerprints(read(t, xml).Entities["a"]); got != ours.Fingerprint() {
			t.Errorf("%s: got %s", name, got)
		}
	}
	if got := fingerprints(read(t, before(otherRole)).Entities["a"]); got != other.Fingerprint()+" "+ours.Fingerprint() {
		t.Errorf("two roles: %s", got)
	}

	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "leaf"}, NotAfter: st.Noon()}
	leaf := &st.Identity{DER: st.Must(x509.CreateCertificate(rand.Reader, template, st.Must(x509.ParseCertificate(other.DER)), ours.Key.Public(), other.Key))}
	chain := st.Edit(st.Entity("a", leaf), "</ds:X509Data>", st.Element(other.KeyInfo(), "ds:X509Certificate")+"</ds:X509Data>")
	if got := fingerprints(read(t, chain).Entities["a"]); got != leaf.Fingerprint() {
		t.Errorf("a chain: %s", got)
	}
	for size, want := range map[int]int{256: 1, 64: 0} {
		modulus := base64.StdEncoding.EncodeToString(ours.Key.Public().(*rsa.PublicKey).N.Bytes()[:size])
		bare := "<ds:KeyInfo><ds:KeyValue><ds:RSAKeyValue><ds:Modulus>" + modulus + "</ds:Modulus><ds:Exponent>AQAB</ds:Exponent></ds:RSAKeyValue></ds:KeyValue></ds:KeyInfo>"
		if got := read(t, st.Edit(entity, ours.KeyInfo(), bare)).Entities["a"].Keys; len(got) != want {
			t.Errorf("a bare key of %d bytes: %v", size, got)
		}
	}
}

func TestTimesAreInherited(t *testing.T) {
	until := func(year int) string { return fmt.Sprintf(` validUntil="%04d-01-01T00:00:00Z"`, year) }
	entity := func(id, attributes string) string { return st.Edit(st.Entity(id, st.IdP()), " ID=", attributes+" ID=") }
	document := read(t, st.Aggregate(until(2035)+` cacheDuration="P1DT1H"`, entity("a", until(2040)), entity("zero", until(1)),
		st.Aggregate(until(2033), entity("b", ` cacheDuration="PT1M1.5S"`), entity("c", until(2032)+` cacheDuration="soon"`))))
	for id, year := range map[string]int{"a": 2035, "b": 2033, "c": 2032, "zero": 1} {
		if got := document.Entities[id].ValidUntil; got.Year() != year || Expired(got, st.Noon()) != (year == 1) {
			t.Errorf("%s is valid until %s", id, got)
		}
	}
	if document.CacheDuration != 61500*time.Millisecond || parseDuration("P1DT1H") != 25*time.Hour || parseDuration("P99999999999Y") != 365*24*time.Hour {
		t.Errorf("cacheDuration is %s", document.CacheDuration)
	}
}

func TestSignedBy(t *testing.T) {
	aggregate := st.Aggregate("", st.Entity("a", st.Stranger()))
	signed := st.Signing{}.XMLSec(t, aggregate)
	id := aggregate[strings.Index(aggregate, ` ID="`)+5:][:27]
	whole := st.Signing{Edits: []string{"#" + id, ""}}.XMLSec(t, `<?xml-stylesheet href="a"?><!-- c -->`+aggregate+"<?after?>")
	sha1 := st.Signing{Digest: st.DSig + "sha1"}.Sign(aggregate)
	signers := Signers{Keys: []any{st.Server().Key.Public(), st.IdP().Key.Public()}}
	for xml, want := range map[string]string{
		signed: "", whole: "", st.Edit(signed, "</ds:Signature>", "<ds:Object>"+st.Entity("b", st.Stranger())+"</ds:Object></ds:Signature>"): "",
		aggregate: "no signature", st.Edit(signed, `entityID="a"`, `entityID="b"`): "differs", st.Edit(whole, `href="a"`, `href="b"`): "differs",
		st.Signing{By: st.Stranger()}.Sign(aggregate): "no trusted key", sha1: "accept sha1", st.Aggregate("", st.Sign(aggregate)): "no signature",
		"<a/>": "not SAML metadata", "<!DOCTYPE a><a/>": "DOCTYPE",
	} {
		document, err := Parse([]byte(xml), signers, st.Noon())
		if want == "" && (err != nil || fmt.Sprint(document.IDs()) != "[a]") || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	signers.AcceptSHA1 = true
	st.Must(Parse([]byte(sha1), signers, st.Noon()))
}

func TestContainerIsTheSameEveryTime(t *testing.T) {
	key := st.Server().Key.(*rsa.PrivateKey)
	first, second := st.Must(Container(key)), st.Must(Container(key))
	if !bytes.Equal(first, second) || !key.PublicKey.Equal(st.Must(x509.ParseCertificate(first)).PublicKey) {
		t.Error("the certificates differ, or hold another key")
	}
}

// FuzzParse holds that signed metadata yields only what was signed. A MAC keeps
// the seed valid from one run to the next.
func FuzzParse(f *testing.F) {
	const secret = "thirty-two bytes of test secret!" //nolint:gosec // Made up for the test.
	f.Add(st.Signing{Secret: secret}.Sign(st.Aggregate(`validUntil="2031-01-01T00:00:00Z" cacheDuration="PT1H"`, st.Entity("a", st.IdP()))))
	f.Fuzz(func(t *testing.T, xml string) {
		_, _ = Parse([]byte(xml), Signers{}, st.Noon())
		d, err := Parse([]byte(xml), Signers{Keys: []any{xmlsig.Secret(secret)}}, st.Noon())
		if err == nil && (fmt.Sprint(d.IDs()) != "[a]" || len(d.Entities["a"].Keys) != 1 || d.ValidUntil.Year() != 2031 || d.CacheDuration != time.Hour) {
			t.Fatalf("accepted as %+v", d)
		}
	})
}

func heapBytes() float64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return float64(sample[0].Value.Uint64())
}

// BenchmarkFederation loads signed aggregates whose entities have 8 KB and about
// 60 elements each, under 20 namespaces. Run it with -benchtime 1x.
func BenchmarkFederation(b *testing.B) {
	extensions := "<md:Extensions>" + strings.Repeat(`<md:Name xml:lang="en">`+strings.Repeat("text ", 15)+"</md:Name>\n", 48) + "</md:Extensions>"
	declarations := ""
	for i := range 18 {
		declarations += fmt.Sprintf(` xmlns:p%[1]d="urn:%[1]d"`, i)
	}
	for _, count := range []int{1000, 10000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			members := make([]string, count)
			for i := range members {
				members[i] = st.Edit(st.Entity(fmt.Sprint("https://idp.example/", i), st.IdP(), st.Stranger()), "<md:IDPSSO", extensions+"<md:IDPSSO")
			}
			xml := []byte(st.Sign(st.Aggregate(declarations, members...)))
			clear(members)
			runtime.GC()
			before, peak, done := heapBytes(), 0.0, make(chan *Document)
			b.ResetTimer()
			go func() { done <- st.Must(Parse(xml, Signers{Keys: []any{st.IdP().Key.Public()}}, st.Noon())) }()
			var document *Document
			for document == nil {
				select {
				case document = <-done:
				case <-time.After(5 * time.Millisecond):
					peak = max(peak, heapBytes())
				}
			}
			b.StopTimer()
			runtime.GC()
			b.ReportMetric((heapBytes()-before)/1e6, "MB-kept")
			b.ReportMetric(peak/1e6, "MB-peak")
			b.ReportMetric(float64(len(xml))/1e6, "MB-document")
			if runtime.KeepAlive(xml); len(document.Entities) != count {
				b.Fatalf("%d entities", len(document.Entities))
			}
		})
	}
}
