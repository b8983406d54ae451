package exchange

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
)

// prepareForward fills in the defaults of the hand-off, and returns its signer.
func prepareForward(c *Config) (*signer, error) {
	f := &c.Forward
	f.Mode = cmp.Or(f.Mode, Headers)
	usual, ok := map[Mode]string{Headers: samlGrant, JWTBearer: jwtGrant, Password: "password"}[f.Mode]
	if !ok {
		return nil, fmt.Errorf("the forward mode %q is not one of headers, jwt_bearer and password", f.Mode)
	}
	if f.GrantType = cmp.Or(f.GrantType, usual); f.Mode == Headers {
		return nil, nil
	}
	f.Issuer = cmp.Or(f.Issuer, c.TokenEndpoints[0])
	f.Audience = cmp.Or(f.Audience, c.TokenEndpoints[0])
	f.ClientAudience = cmp.Or(f.ClientAudience, f.Audience)
	f.JWKSPath = cmp.Or(f.JWKSPath, "/.well-known/saml-bearer/jwks.json")
	return newSigner(f)
}

// handOff rewrites out into a request that the upstream understands. No XML is
// left in it, and the form is encoded afresh.
func (a *attempt) handOff(out *http.Request, q *request) error {
	form, forward := q.form, &a.config.Forward
	namesClient := q.hasOwnCredentials() || form.Has("client_id")
	if a.grant != nil {
		if err := a.handOffGrant(out.Header, form); err != nil {
			return err
		}
	}
	if a.record.ClientVerified {
		if err := a.handOffClient(out.Header, form); err != nil {
			return err
		}
	} else if stand := a.config.UpstreamClient; stand != nil && !namesClient {
		setCredentials(out.Header, form, stand)
		a.record.ClientID = stand.ID
	}
	if forward.Secret != "" && forward.Mode == Headers {
		out.Header.Set("X-Saml-Secret", forward.Secret)
	}

	// A spelling that we folded may mean another route to the upstream.
	paths := a.endpoint.paths
	configured := paths[max(slices.IndexFunc(paths, func(p *url.URL) bool { return p.Path == out.URL.Path }), 0)]
	out.URL.Path, out.URL.RawPath = configured.Path, configured.RawPath
	out.RequestURI = out.URL.RequestURI()
	body := form.Encode()
	// GetBody stays nil, or net/http could send the request twice.
	out.Body, out.GetBody, out.ContentLength = newOutgoing(body, a.bodySent), nil, int64(len(body))
	out.TransferEncoding, out.Trailer, out.Form, out.PostForm = nil, nil, nil, nil
	for _, name := range [...]string{"Accept-Encoding", "Content-Encoding", "Content-Digest", "Content-Md5", "Digest", "Expect", "Trailer", "Upgrade"} {
		out.Header.Del(name)
	}
	out.Header.Set("Content-Type", formType)
	out.Header.Set("Content-Length", strconv.Itoa(len(body)))
	return nil
}

func (a *attempt) handOffGrant(header http.Header, form url.Values) error {
	forward := &a.config.Forward
	// MSAL sends the user's password beside the assertion.
	for _, name := range [...]string{"assertion", "username", "password"} {
		form.Del(name)
	}
	form.Set("grant_type", forward.GrantType)
	if a.granted != nil {
		form.Set("scope", a.record.Scope)
	}
	if forward.Mode == Headers {
		return a.setGrantHeaders(header)
	}
	token, err := a.grantJWT()
	if forward.Mode == Password {
		form.Set("username", a.subject)
		form.Set("password", token)
	} else {
		form.Set("assertion", token)
	}
	return err
}

func (a *attempt) handOffClient(header http.Header, form url.Values) error {
	id := a.record.ClientID
	form.Del("client_assertion")
	form.Del("client_assertion_type")
	if client := a.directory.clients[id]; client != nil && client.UpstreamSecret != "" {
		setCredentials(header, form, client)
		return nil
	}
	form.Set("client_id", id)
	if a.config.Forward.Mode == Headers {
		setEscaped(header, "X-Saml-Client-Id", id)
		return nil
	}
	token, err := a.clientJWT()
	form.Set("client_assertion_type", jwtClient)
	form.Set("client_assertion", token)
	return err
}

func setCredentials(header http.Header, form url.Values, client *Client) {
	switch {
	case client.UpstreamSecret == "":
		form.Set("client_id", client.ID)
	case client.SecretInForm:
		form.Set("client_id", client.ID)
		form.Set("client_secret", client.UpstreamSecret)
	default:
		// Both are form-encoded first (RFC 6749 §2.3.1).
		(&http.Request{Header: header}).SetBasicAuth(url.QueryEscape(client.ID), url.QueryEscape(client.UpstreamSecret))
	}
}

// passedAttributes returns what the policy lets the upstream see, by claim.
func (v *verified) passedAttributes() map[string][]string {
	passed := map[string][]string{}
	for _, attribute := range v.party.Policy.Attributes {
		if values, present := v.Attributes[attribute.Name]; present {
			claim := cmp.Or(attribute.Claim, attribute.Name)
			passed[claim] = append(append([]string{}, passed[claim]...), values...)
		}
	}
	return passed
}
