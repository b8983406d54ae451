// Package form takes a token request in, and gives its one reading out.
package form

import (
	"mime"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
)

// maxParameters stays far below 1,000, past which Node drops the rest unread.
const maxParameters = 200

// Rules say what an endpoint takes.
type Rules struct {
	Strict        bool // only the encoding of RFC 7522 §2
	ClientOnly    bool // client assertions, and no grant
	TokenExchange bool // a grant as the subject_token of RFC 8693, too
}

// GrantTypes are those to announce.
func (rules Rules) GrantTypes() []string {
	if rules.TokenExchange {
		return []string{oauth.SAMLGrant, oauth.TokenExchange}
	}
	return []string{oauth.SAMLGrant}
}

// Request is a token request that has one reading.
type Request struct {
	// HTTP is the request less its hop-by-hop headers, and Body is its body.
	// A capture has neither.
	HTTP *http.Request
	Body body.Body
	Form url.Values
	// Grant and ClientAssertion are the SAML assertions in the form, or nil.
	Grant, ClientAssertion *Assertion
	// TokenExchange is whether Grant came as the subject_token of RFC 8693.
	TokenExchange bool

	// Note tells how a capture differs from a request that could be sent.
	Note string

	// Authorization is the value of that header.
	Authorization string
}

// Scope is the scope that the request asks for.
func (r Request) Scope() string { return r.Form.Get("scope") }

// GrantType is the grant that the request asks for. It is empty if there is none,
// as at a revocation endpoint.
func (r Request) GrantType() string {
	if r.Grant != nil && !r.TokenExchange {
		return oauth.SAMLGrant // A capture may have no form around its assertion.
	}
	return r.Form.Get("grant_type")
}

// Read accepts only what every server would read alike. Beside a refusal, the
// Request tells only which assertions were presented, if that is known.
func Read(r *http.Request, content body.Body, rules Rules) (Request, *oauth.Refusal) {
	r = withoutHopByHop(r)
	if refused := checkQuery(r.URL.RawQuery, rules); refused != nil {
		return Request{}, refused
	}
	latin1, refused := checkEnvelope(r, rules.Strict)
	if refused != nil {
		return Request{}, refused
	}
	form, refused := Parse(content.Text, latin1, rules)
	if refused != nil {
		return Request{}, refused
	}
	if len(r.Header.Values("Authorization")) > 1 {
		return Request{}, oauth.InvalidClient.Refuse(oauth.TwoCredentials,
			"there is more than one Authorization header")
	}
	request, refused := Interpret(form, rules)
	if refused != nil {
		return request, refused
	}
	typeHasParameter := strings.Contains(r.Header.Get("Content-Type"), "=")
	for _, assertion := range [...]*Assertion{request.Grant, request.ClientAssertion} {
		if assertion != nil && typeHasParameter {
			assertion.oddRequest = true
		}
	}
	request.HTTP = r
	request.Body = content
	request.Authorization = r.Header.Get("Authorization")
	return request, nil
}

// withoutHopByHop returns a request less the headers that Connection names. A proxy
// would drop those, so it is done here, before anything is judged or set: else
// a client could strip our headers, or credentials that we had counted on.
func withoutHopByHop(in *http.Request) *http.Request {
	if in.Header["Connection"] == nil {
		return in
	}
	out := in.Clone(in.Context())
	for _, list := range in.Header.Values("Connection") {
		for name := range strings.SplitSeq(list, ",") {
			// We set Content-Type anew, so it may stay to be read.
			name = strings.TrimSpace(name)
			if !strings.EqualFold(name, "Content-Type") {
				out.Header.Del(name)
			}
		}
	}
	out.Header.Del("Connection")
	return out
}

func checkQuery(query string, rules Rules) *oauth.Refusal {
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
		name, _, _ := strings.Cut(pair, "=")
		meaning := rules.readsAs(unescape(name))
		if meaning != "" {
			return oauth.InvalidRequest.Refuse(oauth.ParameterInQuery,
				"%s belongs in the body, not in the query string", meaning)
		}
	}
	return nil
}

func checkEnvelope(r *http.Request, strict bool) (latin1 bool, refused *oauth.Refusal) {
	mediaType, parameters, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	coding := strings.Join(r.Header.Values("Content-Encoding"), ",")
	switch {
	case r.Method != http.MethodPost:
		return false, badRequest("the method must be POST")
	case err != nil || mediaType != oauth.FormType || len(r.Header.Values("Content-Type")) > 1:
		return false, badRequest("the Content-Type must be %s", oauth.FormType)
	case coding != "" && !strings.EqualFold(coding, "identity"):
		return false, badRequest("the body must not be compressed")
	case strict && len(parameters) > 0:
		return false, badRequest("the Content-Type must have no charset or other parameter")
	}
	switch strings.ToLower(parameters["charset"]) {
	case "", "utf-8", "utf8", "us-ascii":
		return false, nil
	case "iso-8859-1": // the default of Apache HttpClient
		return true, nil
	}
	return false, badRequest("the charset must be UTF-8")
}

// Parse reads a form in which each protocol parameter has one reading.
func Parse(text string, latin1 bool, rules Rules) (url.Values, *oauth.Refusal) {
	form := url.Values{}
	count := 0
	for pair := range strings.SplitSeq(text, "&") {
		if pair == "" {
			continue
		}
		count++
		if count > maxParameters {
			return nil, badRequest("there are more than %d parameters", maxParameters)
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, nameOK := decodeField(rawName, latin1)
		value, valueOK := decodeField(rawValue, latin1)
		if !nameOK || !valueOK {
			return nil, badRequest("the body is not a well-formed UTF-8 form")
		}
		meaning := rules.readsAs(name)
		switch {
		case meaning != "" && meaning != name:
			return nil, oauth.InvalidRequest.Refuse(oauth.LookalikeParameter,
				"the parameter %.40q could be taken for %s", name, meaning)
		case meaning != "" && form.Has(name):
			return nil, oauth.InvalidRequest.Refuse(oauth.RepeatedParameter, "%s is given more than once", name)
		}
		form.Add(name, value)
	}
	// A parameter without a value counts as omitted (RFC 6749 §3.2).
	for name := range form {
		if rules.isProtocol(name) && form.Get(name) == "" {
			form.Del(name)
		}
	}
	return form, nil
}

func decodeField(raw string, latin1 bool) (text string, ok bool) {
	text = raw
	var err error
	// The test spares base64url a slow pass.
	if strings.IndexByte(raw, '%') >= 0 || strings.IndexByte(raw, '+') >= 0 {
		text, err = url.QueryUnescape(raw)
	}
	if err != nil {
		return "", false
	}
	if utf8.ValidString(text) {
		return text, true
	}
	if !latin1 {
		return "", false
	}
	text, err = charmap.ISO8859_1.NewDecoder().String(text)
	return text, err == nil
}
