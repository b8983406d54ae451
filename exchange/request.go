package exchange

import (
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// maxParameters stays far below 1,000, past which Node drops the rest unread.
const maxParameters = 200

// request is a token request that has one reading.
type request struct {
	form          url.Values
	authorization string
	// The SAML assertions in the form, or nil.
	grant, client *presented
}

// presented is an assertion as it was sent. Explain may have its XML already.
type presented struct {
	encoded string
	xml     []byte
}

// readRequest accepts only what every server would read alike.
func (a *attempt) readRequest(r *http.Request, body string) (*request, *refusal) {
	if refused := checkQuery(r.URL.RawQuery); refused != nil {
		return nil, refused
	}
	latin1, refused := checkEnvelope(r, a.config.Strict)
	if refused != nil {
		return nil, refused
	}
	form, refused := parseForm(body, latin1)
	if refused != nil {
		return nil, refused
	}
	if len(r.Header.Values("Authorization")) > 1 {
		return nil, invalidClient.refuse(twoCredentials, "there is more than one Authorization header")
	}
	return a.interpret(form, r.Header.Get("Authorization"))
}

func checkQuery(query string) *refusal {
	for pair := range strings.FieldsFuncSeq(query, func(r rune) bool { return r == '&' || r == ';' }) {
		name, _, _ := strings.Cut(pair, "=")
		if meaning := readsAs(unescape(name)); meaning != "" {
			return invalidRequest.refuse(parameterInQuery, "%s belongs in the body, not in the query string", meaning)
		}
	}
	return nil
}

func checkEnvelope(r *http.Request, strict bool) (latin1 bool, refused *refusal) {
	mediaType, parameters, err := mime.ParseMediaType(r.Header.Get("Content-Type"))
	coding := strings.Join(r.Header.Values("Content-Encoding"), ",")
	switch {
	case r.Method != http.MethodPost:
		return false, invalidRequest.refuse(badRequest, "the method must be POST")
	case err != nil || mediaType != formType || len(r.Header.Values("Content-Type")) > 1:
		return false, invalidRequest.refuse(badRequest, "the Content-Type must be %s", formType)
	case coding != "" && !strings.EqualFold(coding, "identity"):
		return false, invalidRequest.refuse(badRequest, "the body must not be compressed")
	case strict && len(parameters) > 0:
		return false, invalidRequest.refuse(badRequest, "the Content-Type must have no charset or other parameter")
	}
	switch strings.ToLower(parameters["charset"]) {
	case "", "utf-8", "utf8", "us-ascii":
		return false, nil
	case "iso-8859-1": // the default of Apache HttpClient
		return true, nil
	}
	return false, invalidRequest.refuse(badRequest, "the charset must be UTF-8")
}

func parseForm(body string, latin1 bool) (url.Values, *refusal) {
	form, count := url.Values{}, 0
	for pair := range strings.SplitSeq(body, "&") {
		if pair == "" {
			continue
		}
		if count++; count > maxParameters {
			return nil, invalidRequest.refuse(badRequest, "there are more than %d parameters", maxParameters)
		}
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, ok1 := decodeField(rawName, latin1)
		value, ok2 := decodeField(rawValue, latin1)
		if !ok1 || !ok2 {
			return nil, invalidRequest.refuse(badRequest, "the body is not a well-formed UTF-8 form")
		}
		switch meaning := readsAs(name); {
		case meaning != "" && meaning != name:
			return nil, invalidRequest.refuse(lookalikeParameter, "the parameter %.40q could be taken for %s", name, meaning)
		case meaning != "" && form.Has(name):
			return nil, invalidRequest.refuse(repeatedParameter, "%s is given more than once", name)
		}
		form.Add(name, value)
	}
	// A parameter without a value counts as omitted (RFC 6749 §3.2).
	for _, name := range protocolParameters {
		if form.Get(name) == "" {
			form.Del(name)
		}
	}
	return form, nil
}

func decodeField(raw string, latin1 bool) (string, bool) {
	text := raw
	var err error
	if strings.IndexByte(raw, '%') >= 0 || strings.IndexByte(raw, '+') >= 0 { // spares base64url a slow pass
		text, err = url.QueryUnescape(raw)
	}
	if err == nil && latin1 && !utf8.ValidString(text) {
		text, err = charmap.ISO8859_1.NewDecoder().String(text)
	}
	return text, err == nil && utf8.ValidString(text)
}

// interpret finds the SAML assertions in a form.
func (a *attempt) interpret(form url.Values, authorization string) (*request, *refusal) {
	q := &request{form: form, authorization: authorization}
	grantType, clientType := form.Get("grant_type"), form.Get("client_assertion_type")
	draft := slices.Contains(draftGrants[:], grantType)
	if grantType == samlGrant || draft {
		q.grant = &presented{encoded: form.Get("assertion")}
	}
	if clientType == samlClient {
		q.client = &presented{encoded: form.Get("client_assertion")}
	}
	a.record.Kind = q.kind()
	misspelt := func(value string) bool {
		return slices.Contains(samlTypes[:], strings.ToLower(strings.TrimSpace(value)))
	}
	switch {
	case q.grant == nil && misspelt(grantType), q.client == nil && misspelt(clientType), q.grant == nil && q.client == nil:
		return nil, invalidRequest.refuse(badRequest, "grant_type must be exactly %s, or client_assertion_type exactly %s", samlGrant, samlClient)
	case draft && a.config.Strict:
		return nil, unsupportedGrantType.refuse(draftGrantType, "this grant type is from a draft; send %s", samlGrant)
	case q.grant != nil && a.endpoint.clientOnly:
		return nil, invalidRequest.refuse(wrongEndpoint, "a SAML grant must be sent to the token endpoint")
	case grantType == "" && !a.endpoint.clientOnly:
		return nil, missing("grant_type")
	case q.grant != nil && !form.Has("assertion"):
		return nil, missing("assertion")
	case clientType != "" && !form.Has("client_assertion"):
		return nil, missing("client_assertion")
	case clientType == "" && form.Has("client_assertion"):
		return nil, missing("client_assertion_type")
	}
	return q, nil
}

func missing(name string) *refusal {
	return invalidRequest.refuse(missingParameter, "the parameter %s is missing", name)
}

func (q *request) kind() string {
	switch {
	case q.grant != nil && q.client != nil:
		return kindBoth
	case q.grant != nil:
		return kindGrant
	case q.client != nil:
		return kindClient
	}
	return kindUnknown
}
