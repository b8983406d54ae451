package paste

import (
	"fmt"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestRead(t *testing.T) {
	const form, basic = "assertion=a%2Bb%3D&grant_type=saml", "Basic YXBwOnM="
	for _, c := range []struct{ name, paste, text, authorization string }{
		{"XML", "<a>\nassertion: b</a>", "<a>\nassertion: b</a>", ""},
		{"base64", "a+b=", "a+b=", ""},
		{"a form", form, form, ""},
		{"quoted", `"a+b="`, "a+b=", ""},
		{"a line of JSON", `"<a b=\"\/\">",`, `<a b="/">`, ""},
		{"Python's bytes", `b'a+b='`, "a+b=", ""},
		{"a word processor's quotes", "“a+b=”", "a+b=", ""},
		{"curl", "$ curl 'https://a/?x&y' \\\r\n -u app:s --data-raw '" + form + "'", form, basic},
		{"curl, in parts", `curl -X POST --data-urlencode "assertion=a+b=" -dgrant_type=saml -H 'authorization: ` + basic + `' https://a`, form, basic},
		{"curl for cmd", "curl ^\"https://a^\" ^\r\n  --data-raw ^\"assertion=a^%^2Bb^%^3D^&grant_type=saml^\"", form, ""},
		{"curl for PowerShell", "curl.exe https://a `\n -d '" + form + "'", form, ""},
		{"curl with escapes", `curl -d $'assertion=a%2Bb%3D'\&grant_type=saml`, form, ""},
		{"curl in a fence", "```sh\n# get a token\ncurl -sd '" + form + "';\n```", form, ""},
		{"curl into a pipe", "curl -d '" + form + "'|jq", form, ""},
		{"a request with blank lines", "POST /t HTTP/1.1\n\nHost: a\n\n" + form, form, ""},
		{"a request with none", "POST /t HTTP/1.1\nHost: a\n" + form, form, ""},
		{"a member of JSON", `"assertion": "a+b=",`, "a+b=", ""},
		{"a field without a space", "SAMLResponse:a+b=", "a+b=", ""},
		{"a bearer token", "Bearer eyJ.a.b", "eyJ.a.b", ""},
		{"a request", "POST /t HTTP/1.1\r\nAuthorization: " + basic + "\r\nContent-Length: 1\r\n\r\nassertion=a%2B\r\nb%3D&grant_type=saml\r\n\r\nHTTP/1.1 400", form, basic},
		{"a request with JSON", "POST /t HTTP/2\n\n" + `{"assertion":"a+b=","grant_type":"saml"}`, form, ""},
		{"JSON", `{"id":1,"data":[{"SAMLResponse":"a+b="}]}`, "a+b=", ""},
		{"a field", "SAMLResponse: a+b=", "a+b=", ""},
		{"fields as they were sent", "Form Data\nRelayState: x\nSAMLResponse: a%2Bb%3D\nOther: y", "a+b=", ""},
		{"fields on two lines", "grant_type\r\nsaml\r\nassertion\r\na+b=", form, ""},
		{"a HAR file", `{"log":{"entries":[{"request":{"postData":{"text":"SAMLResponse=old"}}},{"request":{"headers":[{"name":"authorization","value":"` + basic +
			`"}],"postData":{"params":[{"name":"assertion","value":"a%2Bb="},{"name":"grant_type","value":"saml"}]}}},` +
			`{"request":{"postData":{"text":"grant_type=refresh_token&client_id=saml-app"}}},{"request":{}}]}}`, form, basic},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := st.Must(Read(c.paste))
			st.Equal(t, "text", got.Text, c.text)
			st.Equal(t, "authorization", got.Authorization, c.authorization)
		})
	}
}

func TestAPasteWithoutAnAssertion(t *testing.T) {
	for paste, want := range map[string]string{
		"curl https://a": "has none of", "curl -d @body": "from a file", `curl -d "assertion=$A"`: "a variable", "curl --data-urlencode assertion@a.txt": "from a file",
		"curl -F assertion=a": "multipart", "GET / HTTP/1.1": "has none of", `{"a":"b"}`: "the JSON has none", `{"assertion":`: "begins as JSON", `{"log":{"entries":[]}}`: "HAR",
	} {
		_, err := Read(paste)
		st.Contains(t, fmt.Sprint(err), want)
	}
}
