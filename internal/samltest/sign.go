package samltest

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"regexp"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
)

// The beginnings of algorithm names, and the usual algorithms.
const (
	DSig      = "http://www.w3.org/2000/09/xmldsig#"
	More      = "http://www.w3.org/2001/04/xmldsig-more#"
	More2007  = "http://www.w3.org/2007/05/xmldsig-more#"
	XMLEnc    = "http://www.w3.org/2001/04/xmlenc#"
	XMLEnc11  = "http://www.w3.org/2009/xmlenc11#"
	Exclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	Inclusive = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	C14N11    = "http://www.w3.org/2006/12/xml-c14n11"
)

// Signing describes a signature. The zero value is RSA-SHA256 by IdP, exclusive.
type Signing struct {
	By     *Identity
	Secret string // makes it an HMAC
	// Method, Digest and C14N are algorithm names. Parameters go inside SignatureMethod.
	Method, Digest, C14N, Parameters string
	PrefixList                       string
	// KeyInfo replaces the certificate; "-" leaves it out.
	KeyInfo string
	// Edits change SignedInfo before it is signed, as Edit does.
	Edits []string
	// Canonical promises that the document is canonical already, for speed.
	Canonical bool
}

var (
	firstID   = regexp.MustCompile(`\sID=["']([^"']*)`)
	issuerEnd = regexp.MustCompile(`</(\w+:)?Issuer>`)
)

func (s Signing) withDefaults() Signing {
	if s.By == nil {
		s.By = IdP()
	}
	family := "rsa"
	if _, ok := s.By.Key.(*ecdsa.PrivateKey); ok {
		family = "ecdsa"
	}
	if s.Secret != "" {
		family, s.KeyInfo = "hmac", cmp.Or(s.KeyInfo, "-")
	}
	s.Method, s.Digest, s.C14N = cmp.Or(s.Method, More+family+"-sha256"), cmp.Or(s.Digest, XMLEnc+"sha256"), cmp.Or(s.C14N, Exclusive)
	s.KeyInfo = strings.TrimPrefix(cmp.Or(s.KeyInfo, s.By.KeyInfo()), "-")
	return s
}

func (s Signing) signedInfo(xml, digest string) string {
	list, id := "", ""
	if s.PrefixList != "" {
		list = `<ec:InclusiveNamespaces xmlns:ec="` + Exclusive + `" PrefixList="` + s.PrefixList + `"></ec:InclusiveNamespaces>`
	}
	if match := firstID.FindStringSubmatch(xml); match != nil {
		id = match[1]
	}
	return Edit(`<ds:SignedInfo><ds:CanonicalizationMethod Algorithm="`+s.C14N+`">`+list+`</ds:CanonicalizationMethod>`+
		`<ds:SignatureMethod Algorithm="`+s.Method+`">`+s.Parameters+`</ds:SignatureMethod><ds:Reference URI="#`+id+`"><ds:Transforms>`+
		`<ds:Transform Algorithm="`+DSig+`enveloped-signature"></ds:Transform><ds:Transform Algorithm="`+s.C14N+`">`+list+`</ds:Transform>`+
		`</ds:Transforms><ds:DigestMethod Algorithm="`+s.Digest+`"></ds:DigestMethod><ds:DigestValue>`+digest+`</ds:DigestValue>`+
		`</ds:Reference></ds:SignedInfo>`, s.Edits...)
}

// insert puts the signature after the Issuer or, in metadata, first.
func (s Signing) insert(xml, signedInfo, value string) string {
	root := firstID.FindStringIndex(xml)
	at := 0
	if match := issuerEnd.FindStringIndex(xml); match != nil {
		at = match[1]
	} else if root != nil {
		at = root[1] + strings.IndexByte(xml[root[1]:], '>') + 1
	}
	return xml[:at] + `<ds:Signature xmlns:ds="` + DSig + `">` + signedInfo + `<ds:SignatureValue>` + value + `</ds:SignatureValue>` +
		s.KeyInfo + `</ds:Signature>` + xml[at:]
}

func hashOf(algorithm string) crypto.Hash {
	for name, hash := range map[string]crypto.Hash{"sha1": crypto.SHA1, "sha384": crypto.SHA384, "sha512": crypto.SHA512} {
		if strings.Contains(algorithm, name) {
			return hash
		}
	}
	return crypto.SHA256
}

func sum(hash crypto.Hash, data []byte) []byte {
	h := hash.New()
	h.Write(data)
	return h.Sum(nil)
}

// Sign signs with goxmldsig's plain exclusive canonicalization and Go's crypto.
// Anything more varied is for XMLSec.
func (s Signing) Sign(xml string) string {
	s = s.withDefaults()
	canonical := func(text string) []byte {
		if s.Canonical {
			return []byte(text)
		}
		document := etree.NewDocument()
		Must(0, document.ReadFromString(text))
		return Must(dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("").Canonicalize(document.Root()))
	}
	signedInfo := s.signedInfo(xml, b64(sum(hashOf(s.Digest), canonical(xml))))
	signed, hash := canonical(Edit(signedInfo, "<ds:SignedInfo", `<ds:SignedInfo xmlns:ds="`+DSig+`"`)), hashOf(s.Method+s.Parameters)
	var value []byte
	switch key, isEC := s.By.Key.(*ecdsa.PrivateKey); {
	case s.Secret != "":
		mac := hmac.New(hash.New, []byte(s.Secret))
		mac.Write(signed)
		value = mac.Sum(nil)
	case isEC:
		r, t, err := ecdsa.Sign(rand.Reader, key, sum(hash, signed))
		size := Must((key.Params().BitSize+7)/8, err)
		value = append(r.FillBytes(make([]byte, size)), t.FillBytes(make([]byte, size))...)
	case strings.HasPrefix(s.Method, More2007):
		value = Must(s.By.Key.Sign(rand.Reader, sum(hash, signed), &rsa.PSSOptions{SaltLength: hash.Size(), Hash: hash}))
	default:
		value = Must(s.By.Key.Sign(rand.Reader, sum(hash, signed), hash))
	}
	return s.insert(xml, signedInfo, b64(value))
}

// Sign signs as IdP.
func Sign(xml string) string { return Signing{}.Sign(xml) }
