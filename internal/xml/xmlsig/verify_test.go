package xmlsig

import (
	"crypto"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

func TestVerifiedNamesWhatHeld(t *testing.T) {
	root := st.Must(xmltree.Parse([]byte(st.Sign(st.Draft{}.XML())), wide()))
	signature := st.Must(Read(root))
	keys := []any{Secret("a secret"), st.EC(elliptic.P256()).Key.Public(), st.IdP().Key.Public()}
	verified := st.Must(signature.Verify(keys))
	st.Equal(t, "the element", verified.Element(), root)
	st.Equal(t, "the signature", verified.Signature(), signature)
	st.Equal(t, "the key", verified.Key(), 2)
}

func TestAZeroVerifiedProvesNothing(t *testing.T) {
	for name, verified := range map[string]*Verified{"zero": {}, "nil": nil} {
		t.Run(name, func(t *testing.T) {
			st.Equal(t, "the element", verified.Element(), nil)
			st.Equal(t, "the signature", verified.Signature(), nil)
			st.Equal(t, "the key", verified.Key(), -1)
		})
	}
}

func TestAMACNeedsItsMethodAndASecret(t *testing.T) {
	signed := []byte("signed")
	for _, c := range []struct {
		name   string
		family family
		secret Secret
		want   bool
	}{
		{"both", mac, Secret("a secret"), true},
		{"an empty secret", mac, Secret{}, false},
		{"an RSA method", rsaPKCS1, Secret("a secret"), false},
		{"no method", 0, Secret("a secret"), false},
	} {
		t.Run(c.name, func(t *testing.T) {
			keyed := hmac.New(sha256.New, c.secret)
			keyed.Write(signed)
			m := method{family: c.family, hash: crypto.SHA256}
			st.Equal(t, "verifies", m.verify(c.secret, signed, nil, keyed.Sum(nil)), c.want)
		})
	}
}

func TestAVerifiedElementIsDetached(t *testing.T) {
	response := st.Must(xmltree.Parse([]byte(st.Response(st.Sign(st.Draft{}.XML()))), wide()))
	signature := st.Must(Read(st.Must(xmltree.One(response, st.Namespace, "Assertion"))))
	verified := st.Must(signature.Verify([]any{st.IdP().Key.Public()}))
	st.Equal(t, "what is around it, unsigned", verified.Element().Parent(), nil)
}

func TestASecondElementIsNamed(t *testing.T) {
	signed := st.Signing{PrefixList: "saml"}.Sign(st.Draft{}.XML())
	for _, name := range []string{"Reference", "InclusiveNamespaces"} {
		t.Run(name, func(t *testing.T) {
			root := st.Must(xmltree.Parse([]byte(signed), wide()))
			first := root.FindElement("//" + name)
			first.Parent().AddChild(first.Copy())
			_, err := Read(root)
			st.Contains(t, fmt.Sprint(err), "more than one "+name)
		})
	}
}
