package form_test

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"testing"

	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestOneReadingOfTheRequest(t *testing.T) {
	grant := xt.Grant()
	for _, c := range []struct {
		name, body string
		want       validate.Reason
	}{
		{"scope twice", grant + "&scope=a&scope=b", oauth.RepeatedParameter},
		{"scope twice, empty and escaped", grant + "&scope=&%73cope=b", oauth.RepeatedParameter},
		{"another grant_type after", grant + "&grant_type=password", oauth.RepeatedParameter},
		{"another grant_type before", "grant_type=password&" + grant, oauth.RepeatedParameter},
		{"two assertions", grant + "&assertion=x", oauth.RepeatedParameter},
		{"one client_id twice", grant + "&client_id=a&client_id=a", oauth.RepeatedParameter},

		{"a name in capitals", grant + "&SCOPE=a", oauth.LookalikeParameter},
		{"a name with one capital", grant + "&Username=a", oauth.LookalikeParameter},
		{"grant_type in capitals", "GRANT_TYPE=" + oauth.SAMLGrant, oauth.LookalikeParameter},
		{"a name in brackets", grant + "&[scope]=a", oauth.LookalikeParameter},
		{"a name in brackets, and more", grant + "&[scope]x=a", oauth.LookalikeParameter},
		{"an array", grant + "&scope[]=a", oauth.LookalikeParameter},
		{"an index", grant + "&scope[0]=a", oauth.LookalikeParameter},
		{"a dot for the underscore", grant + "&client.id=a", oauth.LookalikeParameter},
		{"a space for the underscore", grant + "&client+id=a", oauth.LookalikeParameter},
		{"a bracket for the underscore", grant + "&client[id=a", oauth.LookalikeParameter},
		{"a space before the name", grant + "&+scope=a", oauth.LookalikeParameter},
		{"a NUL after the name", grant + "&scope%00x=a", oauth.LookalikeParameter},
		{"a long s", grant + "&%C5%BFcope=a", oauth.LookalikeParameter},

		{"a bad escape in a value", grant + "&a=%zz", oauth.BadRequest},
		{"a bad escape in a name", grant + "&%zz=a", oauth.BadRequest},
		{"not UTF-8", grant + "&a=%ff", oauth.BadRequest},
		{"201 parameters", grant + strings.Repeat("&a=b", 199), oauth.BadRequest},
		{"a space before the client's type", grant + "&client_assertion=x&client_assertion_type=+" + oauth.SAMLClient, oauth.BadRequest},
		{"a space before the grant's type", "assertion=x&grant_type=+" + oauth.SAMLGrant, oauth.BadRequest},
		{"the same beside a client assertion", xt.Client() + "&grant_type=+" + oauth.SAMLGrant, oauth.BadRequest},
		{"the grant's type in capitals", "assertion=x&grant_type=" + strings.ToUpper(oauth.SAMLGrant), oauth.BadRequest},
		{"a grant behind a semicolon", "a=b;" + grant, oauth.BadRequest},

		{"a client assertion without its type", grant + "&client_assertion=x", oauth.MissingParameter},
		{"a type without its client assertion", grant + "&client_assertion_type=x", oauth.MissingParameter},
		{"the SAML type without its client assertion", xt.CredentialsGrant + "client_assertion_type=" + oauth.SAMLClient, oauth.MissingParameter},
		{"no assertion", "grant_type=" + oauth.SAMLGrant, oauth.MissingParameter},
		{"an empty assertion", "grant_type=" + oauth.SAMLGrant + "&assertion=", oauth.MissingParameter},
		{"no grant_type", xt.Client(), oauth.MissingParameter},
	} {
		t.Run(c.name, func(t *testing.T) { xt.New(t).Post(c.body).Refused(oauth.InvalidRequest, c.want) })
	}
}

func TestProtocolParametersStayOutOfTheQuery(t *testing.T) {
	for _, c := range []struct{ name, query, body string }{
		{"scope", "scope=a", xt.Grant()},
		{"a lookalike behind a semicolon", "a=b;Client.Id=c", xt.Grant()},
		{"an escaped name", "%73cope=a", xt.Grant()},
		{"the whole grant", xt.Grant(), ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			xt.New(t).Do(xt.NewRequest(st.Endpoint+"?"+c.query, c.body)).Refused(oauth.InvalidRequest, oauth.ParameterInQuery)
		})
	}
}

func TestOtherParametersPassOn(t *testing.T) {
	body := "&" + xt.Grant() + "&company_id=7&resource=a&resource=b&x=1;scope=admin&scope2=&client_secret=" + strings.Repeat("&a=b", 192)
	got := xt.New(t).Do(xt.NewRequest(st.Endpoint+"?realm=x", body)).Accepted()
	st.Equal(t, "query", got.Sent.URL.RawQuery, "realm=x")
	st.Equal(t, "form", got.Text,
		strings.Repeat("a=b&", 192)+"company_id=7&grant_type="+url.QueryEscape(oauth.SAMLGrant)+"&resource=a&resource=b&scope2=&x=1%3Bscope%3Dadmin")
}

func TestOnlyAnUncompressedFormIsRead(t *testing.T) {
	grant := xt.Grant()
	for _, c := range []struct{ name, body, header, value string }{
		{"JSON", `{"grant_type":"` + oauth.SAMLGrant + `"}`, "Content-Type", "application/json"},
		{"multipart", "--b\r\nContent-Disposition: form-data; name=grant_type\r\n\r\n" + oauth.SAMLGrant, "Content-Type", "multipart/form-data; boundary=b"},
		{"no type", grant, "Content-Type", ""},
		{"a malformed type", grant, "Content-Type", oauth.FormType + "; charset"},
		{"two types", grant, "Content-Type", oauth.FormType + "\napplication/json"},
		{"UTF-16", strings.Join(strings.Split(grant, ""), "\x00"), "Content-Type", oauth.FormType + "; charset=utf-16"},
		{"Shift JIS", grant, "Content-Type", oauth.FormType + "; charset=shift_jis"},
		{"Brotli", grant, "Content-Encoding", "br"},
		{"gzip", xt.Compress("gzip", grant), "Content-Encoding", "gzip"},
	} {
		t.Run(c.name, func(t *testing.T) {
			xt.New(t).Post(c.body, c.header, c.value).Refused(oauth.InvalidRequest, oauth.BadRequest)
		})
	}
	t.Run("PUT", func(t *testing.T) {
		put := xt.NewRequest(st.Endpoint, grant)
		put.Method = http.MethodPut
		xt.New(t).Do(put).Refused(oauth.InvalidRequest, oauth.BadRequest)
	})
	t.Run("the identity coding is none", func(t *testing.T) { xt.New(t).Post(grant, "Content-Encoding", "identity").Accepted() })
}

func TestLatin1(t *testing.T) {
	for _, c := range []struct{ name, value string }{{"as declared", "zo%EB"}, {"UTF-8 all the same", "zo%C3%AB"}} {
		t.Run(c.name, func(t *testing.T) {
			got := xt.New(t).Post(xt.Grant()+"&name="+c.value, "Content-Type", oauth.FormType+"; charset=ISO-8859-1").Accepted()
			st.Equal(t, "name", got.Form.Get("name"), "zoë")
		})
	}
}

func strict(t *testing.T) *xt.Sidecar {
	s := xt.New(t)
	s.Strict = true
	return s
}

func TestAsClientsReallySendIt(t *testing.T) {
	// Its base64 has padding, and both characters that differ between the alphabets.
	xml := xt.Signed(st.Draft{}) + "<!--???>>>???>>>-->"
	xml += strings.Repeat(" ", (4-len(xml)%3)%3)
	standard, safe := base64.StdEncoding.EncodeToString([]byte(xml)), st.Encode(xml)
	for _, c := range []struct{ name, assertion string }{
		{"standard, padded", url.QueryEscape(standard)},
		{"plus as a space", standard},
		{"URL-safe, padded", safe + "%3D%3D"},
		{"wrapped", safe[:64] + "%0D%0A" + safe[64:]},
		{"line feed", safe + "%0A"},
		{"carriage return", safe + "%0D"},
		{"indented", url.QueryEscape(standard[:64] + "\n\t" + standard[64:] + "\n")},
		{"trailing spaces", url.QueryEscape(standard[:64] + "  \n" + standard[64:] + " ")},
		{"padding bits", safe[:len(safe)-1] + string(safe[len(safe)-1]+1)},
	} {
		t.Run(c.name, func(t *testing.T) {
			body := "grant_type=" + oauth.SAMLGrant + "&assertion=" + c.assertion
			xt.New(t).Post(body).Accepted()
			strict(t).Post(body).Refused(oauth.InvalidGrant, oauth.BadBase64)
		})
	}
	t.Run("as the RFC has it", func(t *testing.T) { strict(t).Post(xt.Grant()).Accepted() })
	t.Run("with a charset", func(t *testing.T) {
		xt.New(t).Post(xt.Grant(), "Content-Type", "Application/X-WWW-Form-Urlencoded; charset=UTF-8").Accepted()
		strict(t).Post(xt.Grant(), "Content-Type", oauth.FormType+";charset=UTF-8").Refused(oauth.InvalidRequest, oauth.BadRequest)
	})
	for _, c := range []struct{ name, grantType string }{
		{"the later drafts' type", "http://oauth.net/grant_type/saml/2.0/bearer"},
		{"the earlier drafts' type", "http://oauth.net/grant_type/assertion/saml/2.0/bearer"},
	} {
		t.Run(c.name, func(t *testing.T) {
			body := "grant_type=" + c.grantType + "&assertion=" + safe
			st.Equal(t, "grant_type", xt.New(t).Post(body).Accepted().Form.Get("grant_type"), oauth.SAMLGrant)
			strict(t).Post(body).Refused(oauth.UnsupportedGrantType, oauth.DraftGrantType)
		})
	}
}

func TestBadBase64NamesItsCause(t *testing.T) {
	for _, c := range []struct{ name, assertion, hint string }{
		{"plain XML", url.QueryEscape(xt.Signed(st.Draft{})), "has not been encoded"},
		{"form-encoded twice", "YQ%253D%253D", "twice"},
		{"a foreign character", "a*b", "illegal base64"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := xt.New(t).Post("grant_type="+oauth.SAMLGrant+"&assertion="+c.assertion).Refused(oauth.InvalidGrant, oauth.BadBase64)
			st.Contains(t, got.Field("error_description"), c.hint)
		})
	}
	t.Run("in a client assertion", func(t *testing.T) {
		xt.New(t).Post(xt.CredentialsGrant+xt.Client()+"*").Refused(oauth.InvalidClient, oauth.BadBase64)
	})
}

func TestConnectionCannotStripOurHeaders(t *testing.T) {
	s := xt.New(t)
	s.Issuer.Policy.Presenters = []string{"app"}
	s.Post(xt.Grant(), "Authorization", xt.Basic("app"), "Connection", "Authorization").Refused(oauth.InvalidGrant, oauth.WrongPresenter)
	sent := s.Post(xt.Grant()+"&client_id=app", "Connection", "close, x-saml-subject\nContent-Type, Hop", "Hop", "x").Accepted().Sent
	st.Equal(t, "headers", sent.Header.Get("Connection")+sent.Header.Get("Hop")+sent.Header.Get("X-Saml-Subject"), st.Subject)
}

// FuzzForm holds that a forwarded form has one reading, and the signed subject.
func FuzzForm(f *testing.F) {
	body := xt.GrantOf(xt.Signed(st.Draft{ID: "_a"}))
	f.Add(body+"&scope=a&resource=b&resource=c", "realm=x")
	f.Add(body+"&"+xt.ClientOf(xt.Signed(st.Draft{ID: "_b", Subject: "app"})), "")
	f.Add("grant_type=password;scope[]=%00", "a=b;c")
	f.Fuzz(func(t *testing.T, body, query string) {
		r := xt.NewRequest(st.Endpoint, body)
		r.URL.RawQuery = query
		got := xt.New(t).Do(r)
		if !got.Announced {
			if got.Sent != nil && (got.Text != body || len(got.Sent.Header) != 1) {
				t.Fatalf("changed on its way: %q %v", got.Text, got.Sent.Header)
			}
			return
		}
		for name, values := range st.Must(url.ParseQuery(got.Text)) {
			if meaning := form.ReadsAs(name); meaning != "" && (meaning != name || len(values) > 1) {
				t.Fatalf("%q has two readings", got.Text)
			}
		}
		if subject := got.Sent.Header.Get("X-Saml-Subject"); subject != "" && (subject != st.Subject && subject != "app" || got.Form.Has("assertion")) {
			t.Fatalf("forwarded %q as %q", got.Text, subject)
		}
	})
}
