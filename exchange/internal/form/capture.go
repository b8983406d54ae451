package form

import (
	"bytes"
	"net/url"
	"regexp"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

var capturedForm = regexp.MustCompile(`(^|&)(grant_type|assertion|client_assertion|client_assertion_type|SAMLResponse)=`)

// Capture is what an operator has of a request.
type Capture struct {
	// Input is an assertion's XML, its base64, or a form body.
	Input []byte
	// AsClient takes it for a client assertion, and ignores a form's grant.
	AsClient bool
	// ClientID and Scope stand for those parameters, and override a form's.
	ClientID, Scope string
}

// ReadCapture is Read for a request that is judged without being sent.
func ReadCapture(capture Capture, rules Rules, maxBody int64) (Request, *oauth.Refusal) {
	request, size, refused := readInput(capture, rules)
	if refused != nil {
		return Request{}, refused
	}
	if int64(size) > maxBody {
		return Request{}, tooLarge(maxBody)
	}
	if capture.AsClient {
		if request.ClientAssertion == nil {
			return Request{}, missing("client_assertion")
		}
		request.Grant = nil
	}
	for name, value := range map[string]string{"client_id": capture.ClientID, "scope": capture.Scope} {
		if value != "" {
			request.Form.Set(name, value)
		}
	}
	return request, nil
}

// readInput also returns the size that the input would have in a request.
func readInput(capture Capture, rules Rules) (Request, int, *oauth.Refusal) {
	decoded, _, _ := xmltree.Unicode(capture.Input)
	text := string(bytes.TrimSpace(decoded))
	assertion, size := &Assertion{encoded: text, strict: rules.Strict}, len(text)
	switch {
	case text == "":
		return Request{}, 0, oauth.InvalidRequest.Refuse(oauth.MissingParameter, "the input is empty or cannot be read as text")
	case strings.HasPrefix(text, "<") || strings.ContainsFunc(text, func(r rune) bool { return r < '\t' || r == '\ufffd' }):
		assertion.xml, size = capture.Input, len(capture.Input)*4/3
	case capturedForm.MatchString(text):
		form, refused := parseForm(text, false, rules)
		if refused != nil {
			return Request{}, 0, refused
		}
		// A browser posts a SAMLResponse. Any other form is a token request.
		assertion.encoded = form.Get("SAMLResponse")
		if assertion.encoded == "" {
			request, refused := interpret(form, rules)
			return request, size, refused
		}
	}
	if capture.AsClient {
		return Request{Form: url.Values{}, ClientAssertion: assertion}, size, nil
	}
	return Request{Form: url.Values{}, Grant: assertion}, size, nil
}
