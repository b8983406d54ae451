package handoff_test

import (
	"fmt"
	"net/http"
	"reflect"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestHeaders(t *testing.T) {
	s := xt.New(t)
	s.Forward = exchange.Forward{Secret: "proof", GrantType: "legacy"}
	s.Issuer.Policy.SubjectPrefix = " "
	s.Issuer.Policy.Attributes = []exchange.PassedAttribute{{Name: "a", Claim: "name"}, {Name: "b", Claim: "name"}, {Name: "none"}, {Name: "absent"}}
	draft := st.Draft{
		ID: "_a", Subject: "zoë 100%~&#13;&#10;X: {env.A}",
		Attributes: st.Attribute("a", "é𝄞\x7f~") + st.Attribute("b", `"`) + st.Attribute("none") + st.Attribute("private", "x"),
	}
	r := xt.NewRequest(st.Endpoint, xt.GrantOf(xt.Signed(draft))+"&username=u&password=p&client_info=1",
		"Accept-Encoding", "br", "Expect", "100-continue", "Upgrade", "x", "Content-Type", oauth.FormType+";charset=utf-8")
	r.TransferEncoding, r.ContentLength = []string{"chunked"}, -1
	got := s.Do(r).Accepted()
	want := http.Header{
		"Accept":                {"application/json"},
		"Content-Type":          {oauth.FormType},
		"Content-Length":        {"31"},
		"X-Saml-Secret":         {"proof"},
		"X-Saml-Subject":        {"%20zo%C3%AB 100%25~%0D%0AX: {env.A}"},
		"X-Saml-Subject-Format": {"urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"},
		"X-Saml-Issuer":         {st.Issuer},
		"X-Saml-Assertion-Id":   {"_a"},
		"X-Saml-Expires":        {"2030-01-31T12:05:00Z"},
		"X-Saml-Authn-Instant":  {"2030-01-31T12:00:00Z"},
		"X-Saml-Authn-Context":  {st.Password},
		"X-Saml-Attributes":     {`{"name":["\u00e9\ud834\udd1e\u007f~","\""],"none":[]}`},
	}
	if !reflect.DeepEqual(got.Sent.Header, want) {
		t.Errorf("got  %q\nwant %q", got.Sent.Header, want)
	}
	st.Equal(t, "body", fmt.Sprint(got.Text, got.Sent.ContentLength, got.Sent.TransferEncoding), "client_info=1&grant_type=legacy31 []")
	st.Equal(t, "the client's own request", r.Header.Get("X-Saml-Secret"), "")
	st.Equal(t, "no SAML, no secret", s.Post("grant_type=legacy").Sent.Header.Get("X-Saml-Secret"), "")
}

func TestAHeaderWithNothingToSayIsLeftOut(t *testing.T) {
	xml := st.Draft{}.XML()
	bare := xt.New(t).Post(xt.GrantOf(xt.SignXML(st.Edit(xml, st.Element(xml, "saml:AuthnStatement"), "")))).Accepted()
	st.Equal(t, "headers", len(bare.Sent.Header), 8)
}
