package validate_test

import (
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestSignatureWrapping(t *testing.T) {
	genuine := st.Sign(plain())
	signature := st.Element(genuine, "ds:Signature")
	forged := func(id, afterIssuer, atEnd string) string {
		return st.Edit(st.Draft{ID: id, Subject: "admin"}.XML(), "</saml:Assertion>", atEnd+"</saml:Assertion>", "</saml:Issuer>", "</saml:Issuer>"+afterIssuer)
	}
	advice := func(xml string) string { return "<saml:Advice>" + xml + "</saml:Advice>" }
	object := st.Edit(signature, "</ds:Signature>", "<ds:Object>"+plain()+"</ds:Object></ds:Signature>")
	extensions := "<samlp:Extensions>" + genuine + "</samlp:Extensions>"
	for name, c := range map[string]ruleCase{
		"genuine in Advice":             {forged("_b", "", advice(genuine)), v.Unsigned, ""},
		"genuine as a child":            {forged("_b", "", genuine), v.MalformedAssertion, "unexpected"},
		"signature moved out":           {forged("_b", signature, advice(plain())), v.MalformedSignature, "not to the Assertion itself"},
		"genuine in Object":             {forged("_b", object, ""), v.MalformedSignature, "not to the Assertion itself"},
		"same ID, genuine in Object":    {forged("_a", object, ""), v.MalformedAssertion, "second element"},
		"same ID, genuine in Advice":    {forged("_a", signature, advice(plain())), v.MalformedAssertion, "second element"},
		"same ID alone":                 {forged("_a", signature, ""), v.BadSignature, ""},
		"forgery in Object":             {st.Edit(genuine, "</ds:Signature>", "<ds:Object>"+forged("_a", "", "")+"</ds:Object></ds:Signature>"), v.MalformedAssertion, "second element"},
		"signature deeper down":         {edited("<saml:Subject>", "<saml:Subject>"+signature), v.Unsigned, ""},
		"claims inside the signature":   {st.Edit(genuine, "</ds:Signature>", "<saml:Subject/></ds:Signature>"), v.MalformedSignature, "unexpected"},
		"second root":                   {genuine + forged("_b", "", ""), v.BadXML, "second root"},
		"Response, forgery first":       {st.Response(forged("_b", "", "") + genuine), v.BadResponse, "2 assertions"},
		"Response, forgery second":      {st.Response(genuine + forged("_b", "", "")), v.BadResponse, "2 assertions"},
		"Response, genuine hidden":      {st.Response(extensions + forged("_b", signature, "")), v.MalformedSignature, ""},
		"Response, same ID hidden":      {st.Response(extensions + forged("_a", signature, "")), v.MalformedAssertion, "second element"},
		"Response, signature beside it": {st.Response(signature + plain()), v.OnlyResponseSigned, ""},
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer()
			s.TryResponse, s.issuer.AcceptResponse = true, true
			s.expect(t, c.xml, c.want, c.detail)
		})
	}
	hidden := st.Edit(genuine, "</ds:Signature>", "<ds:Object>"+st.Draft{Subject: "admin", Attributes: st.Attribute("role", "admin")}.XML()+"</ds:Object></ds:Signature>")
	if claims := newServer().expect(t, hidden, accepted).Claims; claims.Subject != st.Subject || len(claims.Attributes) > 0 {
		t.Errorf("read from inside Signature: %+v", claims)
	}
}

// Each of these is properly signed by the trusted key, so only its shape can refuse it.
func TestSignatureShape(t *testing.T) {
	genuine := st.Sign(plain())
	enveloped := `<ds:Transform Algorithm="` + st.DSig + `enveloped-signature"></ds:Transform>`
	exclusive := `<ds:Transform Algorithm="` + st.Exclusive + `"></ds:Transform>`
	xslt := `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116"/>`
	xpath := `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>true()</ds:XPath></ds:Transform>`
	again := func(name string) []string {
		return []string{"</" + name + ">", "</" + name + ">" + st.Element(genuine, name)}
	}
	for name, c := range map[string]struct {
		edits []string
		want  v.Reason
	}{
		"empty URI":          {[]string{`URI="#_a"`, `URI=""`}, v.MalformedSignature},
		"no URI":             {[]string{` URI="#_a"`, ``}, v.MalformedSignature},
		"external URI":       {[]string{`URI="#_a"`, `URI="https://idp.example.com/#_a"`}, v.MalformedSignature},
		"file URI":           {[]string{`URI="#_a"`, `URI="file:///etc/passwd"`}, v.MalformedSignature},
		"XPointer":           {[]string{`URI="#_a"`, `URI="#xpointer(id('_a'))"`}, v.MalformedSignature},
		"two References":     {again("ds:Reference"), v.MalformedSignature},
		"two methods":        {again("ds:SignatureMethod"), v.MalformedSignature},
		"two c14n methods":   {again("ds:CanonicalizationMethod"), v.MalformedSignature},
		"two DigestValues":   {again("ds:DigestValue"), v.MalformedSignature},
		"two Transforms":     {again("ds:Transforms"), v.MalformedSignature},
		"no DigestMethod":    {[]string{st.Element(genuine, "ds:DigestMethod"), ""}, v.MalformedSignature},
		"no Transforms":      {[]string{st.Element(genuine, "ds:Transforms"), ""}, v.MalformedSignature},
		"stray in info":      {[]string{"<ds:Reference", "<x/><ds:Reference"}, v.MalformedSignature},
		"stray in Reference": {[]string{"<ds:Transforms>", "<x/><ds:Transforms>"}, v.MalformedSignature},
		"stray in c14n":      {[]string{"</ds:CanonicalizationMethod>", "<x/></ds:CanonicalizationMethod>"}, v.MalformedSignature},
		"foreign Transform":  {[]string{exclusive, `<Transform Algorithm="` + st.Exclusive + `"/>`}, v.MalformedSignature},
		"digest not base64":  {[]string{"<ds:DigestValue>", "<ds:DigestValue>?"}, v.MalformedSignature},
		"XSLT":               {[]string{exclusive, xslt}, v.UnsupportedAlgorithm},
		"XPath":              {[]string{enveloped, xpath}, v.UnsupportedAlgorithm},
		"a third transform":  {[]string{exclusive, exclusive + xpath}, v.UnsupportedAlgorithm},
		"not enveloped":      {[]string{enveloped, ""}, v.UnsupportedAlgorithm},
		"empty Transforms":   {[]string{enveloped + exclusive, ""}, v.UnsupportedAlgorithm},
		"MD5 digest":         {[]string{st.XMLEnc + "sha256", st.More + "md5"}, v.UnsupportedAlgorithm},
		"no such method":     {[]string{"rsa-sha256", "none"}, v.UnsupportedAlgorithm},
		"no such c14n":       {[]string{st.Exclusive, "urn:x"}, v.UnsupportedAlgorithm},
	} {
		t.Run(name, func(t *testing.T) { newServer().expect(t, st.Signing{Edits: c.edits}.Sign(plain()), c.want) })
	}
	for _, name := range []string{"ds:Signature", "ds:SignedInfo", "ds:SignatureValue"} {
		newServer().expect(t, st.Edit(genuine, again(name)...), v.MalformedSignature, "more than one")
	}
	newServer().expect(t, st.Edit(genuine, "<ds:SignatureValue>", "<ds:SignatureValue>?"), v.MalformedSignature, "not base64")
	newServer().expect(t, st.Edit(genuine, signatureValue(genuine), ""), v.BadSignature)
}

func TestCommentsCutNothingShort(t *testing.T) {
	signed := st.Sign(st.Draft{Subject: "admin@example.com.evil.example"}.XML())
	for _, cut := range []string{"admin@example.com<!---->", "<![CDATA[admin@example.com]]>"} {
		if got := newServer().expect(t, st.Edit(signed, "admin@example.com", cut), accepted).Claims.Subject; got != "admin@example.com.evil.example" {
			t.Errorf("the subject is %q", got)
		}
	}
	newServer().expect(t, st.Edit(signed, ".evil.example", "<?x .evil.example?>"), v.BadSignature)

	// The digest of a forgery, in a comment that canonicalization drops from SignedInfo.
	forgery := st.Sign(edited("alice", "admin"))
	digest := strings.TrimSuffix(strings.TrimPrefix(st.Element(forgery, "ds:DigestValue"), "<ds:DigestValue>"), "</ds:DigestValue>")
	newServer().expect(t, st.Edit(st.Sign(plain()), "alice", "admin", "<ds:DigestValue>", "<ds:DigestValue><!--"+digest+"-->"), v.BadSignature)
}

func TestAlgorithmConfusion(t *testing.T) {
	idp := st.IdP()
	for _, public := range []string{idp.PEM(), string(idp.DER), string(st.Must(x509.MarshalPKIXPublicKey(idp.Key.Public())))} {
		newServer().expect(t, st.Signing{Secret: public, KeyInfo: idp.KeyInfo()}.Sign(plain()), v.BadSignature)
	}
	// A good value under the name of another family.
	curved := st.EC(elliptic.P256())
	for _, signing := range []st.Signing{
		{Secret: secret, Method: st.More + "rsa-sha256", KeyInfo: idp.KeyInfo()},
		{By: curved, Method: st.More + "rsa-sha256"}, {By: idp, Method: st.More + "ecdsa-sha256"}, {By: idp, Method: st.More + "hmac-sha256"},
	} {
		trusting(signing).expect(t, signing.Sign(plain()), v.BadSignature)
	}
}

func TestMACIsNeverTruncated(t *testing.T) {
	length := func(bits string) st.Signing {
		return st.Signing{Secret: secret, Parameters: "<ds:HMACOutputLength>" + bits + "</ds:HMACOutputLength>"}
	}
	s := trusting(length("256"))
	whole := length("256").Sign(plain())
	s.expect(t, whole, accepted)
	s.expect(t, length("128").Sign(plain()), v.UnsupportedAlgorithm, "truncates")
	half := st.Must(base64.StdEncoding.DecodeString(signatureValue(whole)))[:16]
	s.expect(t, st.Edit(whole, signatureValue(whole), base64.StdEncoding.EncodeToString(half)), v.BadSignature)
}

func TestKeyInTheDocumentIsNotTrusted(t *testing.T) {
	s := newServer()
	s.expect(t, st.Signing{By: st.Stranger()}.Sign(plain()), v.UnknownKey)
	s.expect(t, st.Signing{By: st.Stranger(), KeyInfo: st.IdP().KeyInfo()}.Sign(plain()), v.BadSignature)
	s.Trust.(v.Issuers)["urn:second"] = &v.Issuer{Keys: keysOf(st.Stranger())}
	s.expect(t, st.Signing{By: st.Stranger()}.Sign(plain()), v.UnknownKey)
}
