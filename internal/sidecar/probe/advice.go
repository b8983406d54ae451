package probe

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
)

// advice says why a good assertion got a reply with no token, in the words of the audit line.
func (p prober) advice(ctx context.Context, got reply) string {
	switch {
	case got.err != nil:
		return fmt.Sprintf("%s gave %s; is Caddy running, and can it be reached at that URL from here? If not, give --url", p.URL, got)
	case got.errorID() == "":
		return fmt.Sprintf("%s answered with %s, and not through saml_bearer; %s", p.URL, got, notThroughCaddy)
	}
	line := fmt.Sprintf("(Caddy's log has the ID %.40s)", got.errorID())
	if !got.isCaddys() {
		return p.rehearse(ctx, p.Config, answering(got)).Detail + " " + line
	}

	description := got.field("error_description")
	if p.ClientSecret != "" {
		description = strings.ReplaceAll(description, p.ClientSecret, "[redacted]")
	}
	said := fmt.Sprintf("Caddy answered %s (%.300q)", got, description)
	// Caddy tells a caller little of what went wrong behind it. That can be seen only by asking the server.
	isBehind := got.status == http.StatusBadGateway || strings.Contains(description, "authorization server")
	asked := false
	upstream := func(http.ResponseWriter, *http.Request) error {
		asked = true
		return errNotSent
	}
	if isBehind && p.Upstream != nil && p.UnreadKey == nil && p.UnreadSecrets == nil {
		upstream = p.asCaddyWould()
	}
	switch record := p.rehearse(ctx, p.Config, upstream); {
	case record.Reason != "" && !asked:
		return fmt.Sprintf("%s; %s: %s %s", said, record.Reason, record.Detail, line)
	case isBehind && asked:
		return said + "; with --upstream and Caddy's own secrets, the cause is shown here too " + line
	}
	return said + ", though this configuration gives no cause; has Caddy loaded it? " + line
}

// answering is an upstream that logs anyone in, and has one answer to the token request.
func answering(answer reply) exchange.Next {
	return func(w http.ResponseWriter, r *http.Request) error {
		if r.Method == http.MethodPost {
			return answer.writeTo(w)
		}
		asked := r.URL.Query()
		back, err := url.Parse(asked.Get("redirect_uri"))
		if err != nil {
			return err
		}
		back.RawQuery += "&" + url.Values{"code": {rand.Text()}, "state": asked["state"]}.Encode()
		return reply{status: http.StatusFound, header: http.Header{"Location": {back.String()}}}.writeTo(w)
	}
}

// asCaddyWould is the real upstream.
func (p prober) asCaddyWould() exchange.Next {
	hops := 0
	return func(w http.ResponseWriter, r *http.Request) error {
		if r.Method == http.MethodPost {
			return p.sender.post(r.Context(), p.back(p.Grant.Recipient), requestOf(r)).writeTo(w)
		}
		hops++
		return p.relay(r, p.back(p.Config.Forward.AuthorizationEndpoint), hops == 1).writeTo(w)
	}
}
