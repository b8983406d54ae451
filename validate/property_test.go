package validate_test

import (
	"crypto/rsa"
	"fmt"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 7522))} } //nolint:gosec // Seeded on purpose.

func (d dice) pick(choices ...string) string { return choices[d.IntN(len(choices))] }

var pieces = regexp.MustCompile(`<[^<>]*>|[^<]+|<`)

// mutate changes xml in one of the ways that an attacker or a careless relay might.
func (d dice) mutate(xml string) string {
	parts := pieces.FindAllString(xml, -1)
	i, j := d.IntN(len(parts)), d.IntN(len(parts))
	cut := d.IntN(len(parts[i]))
	switch d.IntN(7) {
	case 0:
		parts[i] = parts[i][:cut] + string(rune(' '+d.IntN(95))) + parts[i][cut+1:] //nolint:gosec // It is ASCII.
	case 1:
		parts[i] = parts[i][:cut] + d.pick("<!---->", "<![CDATA[]]>", "<?a?>", " ", "\r", "&#32;", "<a/>") + parts[i][cut:]
	case 2:
		parts = slices.Delete(parts, i, min(i+1+d.IntN(3), len(parts)))
	case 3:
		parts = slices.Insert(parts, j, slices.Clone(parts[i:min(i+1+d.IntN(5), len(parts))])...)
	case 4:
		parts[i] = strings.Replace(parts[i], ">", d.pick(` xmlns="urn:x"`, ` xmlns:saml="urn:x"`, ` xmlns:u="urn:x"`, ` xmlns:del="urn:x"`, ` ID="_a"`, ` xml:lang="x"`)+">", 1)
	case 5:
		parts = slices.Insert(parts, i, d.pick(st.Attribute("role", "admin"), "<saml:NameID>admin</saml:NameID>", "<!-- x -->", "<ds:Object>"+st.Draft{Subject: "admin"}.XML()+"</ds:Object>"))
	case 6:
		parts[i], parts[j] = parts[j], parts[i]
	}
	return strings.Join(parts, "")
}

func rich() string {
	return st.Draft{
		ID: "_a", Conditions: "<saml:OneTimeUse/>" + st.Delegation("app"), Confirmations: st.Confirmation("app", data(time.Minute)),
		Attributes: st.Attribute("role", "user", "a &amp; b") + st.Attribute("empty"),
	}.XML()
}

// shape is a way to sign an assertion, and the options that it needs.
type shape struct {
	name string
	// wrap returns the document to sign, and how.
	wrap  func(assertion string, signing st.Signing) (string, st.Signing)
	allow func(*server)
}

func shapes() []shape {
	withEdits := func(oldAndNew ...string) func(string, st.Signing) (string, st.Signing) {
		return func(xml string, signing st.Signing) (string, st.Signing) { return st.Edit(xml, oldAndNew...), signing }
	}
	emptyReference := func(s *server) { s.issuer.AcceptEmptyReference = true }
	return []shape{
		{"an assertion", withEdits(), func(*server) {}},
		{"partial_confirmation", withEdits(` Recipient="`+st.Endpoint+`"`, ""), func(s *server) { s.issuer.AcceptPartialConfirmation = true }},
		{"signed_response", func(xml string, signing st.Signing) (string, st.Signing) {
			return st.ResponseBy(st.Issuer, xml), signing
		}, func(s *server) { s.TrySignedResponse, s.issuer.AcceptSignedResponse = true, true }},
		{"empty_reference", func(xml string, signing st.Signing) (string, st.Signing) { return xml, whole(xml, signing) }, emptyReference},
		{"empty_reference and no ID", func(xml string, signing st.Signing) (string, st.Signing) {
			xml = st.Edit(xml, ` ID="_a"`, "")
			return xml, whole(xml, signing)
		}, emptyReference},
	}
}

func TestAChangeIsRefusedOrChangesNoClaim(t *testing.T) {
	for _, shape := range shapes() {
		t.Run(shape.name, func(t *testing.T) {
			xml, signing := shape.wrap(rich(), st.Signing{Secret: secret, KeyInfo: "<ds:KeyInfo><ds:KeyName>k</ds:KeyName></ds:KeyInfo>"})
			s, signed, d := trusting(signing), signing.Sign(xml), newDice(1)
			shape.allow(s)
			want, harmless := s.expect(t, signed, accepted).Claims, 0
			const rounds = 6000
			for range rounds {
				changed := d.mutate(signed)
				if d.IntN(3) == 0 {
					changed = d.mutate(changed)
				}
				if got, err := s.Validate([]byte(changed), s.delivery); err == nil {
					if harmless++; !reflect.DeepEqual(*got, want) {
						t.Fatalf("accepted as %+v:\n%s", got, changed)
					}
				}
			}
			if harmless < rounds/50 || harmless > rounds/2 {
				t.Errorf("%d of %d changes were harmless, so one side is hardly tested", harmless, rounds)
			}
		})
	}
}

// element is random XML that works the corners of canonicalization.
func (d dice) element(depth int) string {
	name, attributes := d.pick("", "a:", "b:", "saml:")+d.pick("e", "f"), ""
	for _, declaration := range []string{"xmlns", "xmlns:a", "xmlns:b", "xmlns:unused"} {
		if d.IntN(4) == 0 {
			attributes += fmt.Sprintf(` %s="urn:%s:%s"`, declaration, d.pick("1", "2", "3"), declaration)
		} else if declaration == "xmlns" && d.IntN(4) == 0 {
			attributes += ` xmlns=""`
		}
	}
	for _, i := range d.Perm(7)[:d.IntN(5)] {
		attributes += d.pick(" ", "\n\t") + []string{"a:x", "b:x", "a:y", "b:a", "z", "k", "xml:lang"}[i] +
			d.pick(`="plain"`, `='"'`, `="&lt;&amp;>'"`, `="&#9;&#10;&#13;"`, `=" é "`, `=""`)
	}
	content := ""
	for range d.IntN(4) {
		if depth > 0 && d.IntN(2) == 0 {
			content += d.element(depth - 1)
		} else {
			content += d.pick("text", " \n\t", "&lt;&gt;&amp;&quot;&apos;", "&#13;", "ü𝄞", "<![CDATA[<&]]]>", "<!-- - c -->", "<?pi  a ? b ?>", "<?pi?>")
		}
	}
	return "<" + name + attributes + ">" + content + "</" + name + ">"
}

func TestWeAndXMLSecAgree(t *testing.T) {
	d := newDice(2)
	for round := range 200 {
		xml := st.Draft{ID: "_a", Attributes: st.Attribute("a", d.element(3))}.XML()
		xml = st.Edit(xml, " ID=", ` xmlns:a="urn:2:a" xmlns:b="urn:1:b"`+d.pick("", ` xmlns="urn:root"`, ` xmlns=""`)+" ID=")
		signing := st.Signing{C14N: d.pick(st.Exclusive, st.Exclusive, st.Exclusive+"WithComments", st.Inclusive, st.C14N11+"#WithComments"), KeyInfo: "-"}
		if strings.HasPrefix(signing.C14N, st.Exclusive) {
			signing.PrefixList = d.pick("", "", "#default", "a unused", "b #default")
		}
		// Three rounds in five are of a plain assertion, and the rest take turns.
		shape := shapes()[0]
		if round >= 120 {
			shape = shapes()[1+round%(len(shapes())-1)]
		}
		xml, signing = shape.wrap(xml, signing)
		signed, s := signing.XMLSec(t, xml), newServer()
		shape.allow(s)
		// xmlsec1 writes the document out anew; the original spelling must verify too.
		original := st.Edit(xml, "</saml:Issuer>", "</saml:Issuer>"+st.Element(signed, "ds:Signature"))
		for _, document := range []string{signed, original} {
			if _, err := s.Validate([]byte(document), s.delivery); err != nil {
				t.Fatalf("round %d: xmlsec1 signed what we refuse: %v\n%s", round, err, document)
			}
		}
		value := st.Element(original, "saml:AttributeValue")
		changed := st.Edit(original, value, d.mutate(value))
		if ours, theirs := s.Judge([]byte(changed), s.delivery).Verified, st.XMLSecAccepts(t, changed, st.IdP()); ours != theirs {
			t.Fatalf("round %d: we say %t, xmlsec1 says %t:\n%s", round, ours, theirs, changed)
		}
	}
}

// fuzz holds that whatever is accepted has the claims that were signed. The
// keys are fixed, so that an input which was kept means the same in every run.
func fuzz(f *testing.F, seeds func(signed string, to *st.Identity) []string) {
	key, _, err := keyfile.PrivateKey([]byte(st.Read(f, "testdata/fuzz-only.key")))
	st.Must(0, err)
	signing := st.Signing{Secret: secret}
	s, signed := trusting(signing), signing.Sign(rich())
	s.TryCBC, s.TryResponse, s.issuer.AcceptCBC, s.issuer.AcceptResponse = true, true, true, true
	s.TrySignedResponse = true
	s.issuer.AcceptSignedResponse, s.issuer.AcceptPartialConfirmation, s.issuer.AcceptEmptyReference = true, true, true
	s.DecryptionKeys = []*rsa.PrivateKey{key.(*rsa.PrivateKey)}
	want := st.Must(s.Validate([]byte(signed), s.delivery))
	for _, seed := range seeds(signed, &st.Identity{Key: key}) {
		st.Must(s.Validate([]byte(seed), s.delivery))
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		report := s.Explain(document, s.delivery)
		if report.Refusal == nil && (!report.Verified || !reflect.DeepEqual(&report.Claims, want)) {
			t.Fatalf("accepted as %+v", report)
		}
	})
}

func FuzzValidate(f *testing.F) {
	fuzz(f, func(signed string, _ *st.Identity) []string {
		byMAC := st.Signing{Secret: secret}
		return []string{
			signed, st.Response(signed), byMAC.Sign(st.ResponseBy(st.Issuer, rich())), whole(rich(), byMAC).Sign(rich()),
			`<?xml version="1.0" encoding="latin1"?><!--a-->` + st.Edit(signed, "alice", "<![CDATA[al]]><!--b-->&#105;ce"),
		}
	})
}

func FuzzDecrypt(f *testing.F) {
	fuzz(f, func(signed string, to *st.Identity) []string {
		return []string{
			sealed(st.Encryption{To: to}, signed), st.Response(sealed(st.Encryption{To: to, Cipher: cbc, Beside: true}, signed)),
			st.Signing{Secret: secret}.Sign(st.ResponseBy(st.Issuer, sealed(st.Encryption{To: to}, rich()))),
		}
	})
}
