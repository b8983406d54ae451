package paste

import (
	"bytes"
	"net/url"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// Capture is what an operator has of a request.
type Capture struct {
	// Input is an assertion's XML, its base64, a form body, or a paste that holds one.
	Input []byte
	// AsClient takes it for a client assertion, and ignores a form's grant.
	AsClient bool
	// ClientID and Scope stand for those parameters, and override a form's.
	ClientID, Scope string
}

// ReadCapture is form.Read for a request that is judged without being sent.
func ReadCapture(capture Capture, rules form.Rules, maxBody int64) (form.Request, *oauth.Refusal) {
	request, size, refused := readInput(capture, rules)
	if refused != nil {
		return form.Request{}, refused
	}
	if int64(size) > maxBody {
		return form.Request{}, body.TooLarge(maxBody)
	}
	if capture.AsClient {
		if request.ClientAssertion == nil {
			return form.Request{}, form.Missing("client_assertion")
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
func readInput(capture Capture, rules form.Rules) (form.Request, int, *oauth.Refusal) {
	decoded, _, _ := xmltree.Unicode(capture.Input)
	text := string(bytes.TrimSpace(decoded))
	if text == "" {
		return form.Request{}, 0, oauth.InvalidRequest.Refuse(oauth.MissingParameter,
			"the input is empty or cannot be read as text")
	}
	pasted, err := Read(text)
	if err != nil {
		return form.Request{}, 0, oauth.InvalidRequest.Refuse(oauth.BadRequest, "%v", err)
	}
	assertion, size := form.Encoded(pasted.Text, rules), len(pasted.Text)
	switch {
	case isDocument(pasted.Text) && pasted.Text == text:
		assertion, size = form.Unencoded(capture.Input), len(capture.Input)*4/3
	case isDocument(pasted.Text):
		assertion, size = form.Unencoded([]byte(pasted.Text)), size*4/3
	case IsForm(pasted.Text):
		fields, refused := form.Parse(pasted.Text, false, rules)
		if refused != nil {
			return form.Request{}, 0, refused
		}
		// A browser posts a SAMLResponse. Any other form is a token request.
		if fields.Get("SAMLResponse") == "" {
			request, refused := form.Interpret(fields, rules)
			request.Authorization, request.Note = pasted.Authorization, pasted.Note
			return request, size, refused
		}
		assertion = form.Encoded(fields.Get("SAMLResponse"), rules)
	}
	if capture.AsClient {
		return form.Request{Form: url.Values{}, ClientAssertion: assertion}, size, nil
	}
	return form.Request{Form: url.Values{}, Grant: assertion}, size, nil
}

// isDocument reports whether text is for the XML reader to judge: XML, or no text at all.
func isDocument(text string) bool {
	return strings.HasPrefix(text, "<") || strings.HasPrefix(text, xmltree.BrowserBanner) ||
		strings.ContainsFunc(text, func(r rune) bool { return r < '\t' || r == '\ufffd' })
}
