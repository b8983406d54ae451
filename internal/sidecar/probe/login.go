package probe

import (
	"context"
	"net/http"
	"net/url"
	"regexp"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// codeInURL also finds a code that a login would not take, as in a fragment.
var codeInURL = regexp.MustCompile(`[?&#]code=[^&]`)

// logInAsStranger returns the last hop's reply too. Any web page would end a login
// without a code, so a refusal counts only where the login is known to be.
func (p prober) logInAsStranger(ctx context.Context, config exchange.Config, _ forgery, at target) (reply, outcome, error) {
	last, got, err := p.logIn(ctx, config, at)
	if err != nil || got.verdict != refused {
		return last, got, err
	}
	if at.proven {
		login, _ := url.Parse(config.Forward.AuthorizationEndpoint) // exchange.New has parsed both
		token, _ := url.Parse(p.Grant.Recipient)
		if urls.Origin(login) != urls.Origin(token) {
			got = outcome{elsewhere, got.seen + ", but `authorization_endpoint` has another origin than --url, and the probe goes nowhere else"}
		}
		return last, got, nil
	}
	if last.status == http.StatusUnauthorized || last.status == http.StatusForbidden {
		return last, got, nil
	}
	if _, own, _ := p.logIn(ctx, p.Config, at); own.verdict != granted {
		got = outcome{elsewhere, got.seen + ", but Caddy's own login gets no code there from here either; " +
			"unless the server tells hosts apart, check --upstream, and run the probe with Caddy's environment"}
	}
	return last, got, nil
}

// logIn goes as far as the code, which it never redeems.
func (p prober) logIn(ctx context.Context, config exchange.Config, at target) (reply, outcome, error) {
	var last reply
	hops := 0
	record := p.rehearse(ctx, config, func(w http.ResponseWriter, r *http.Request) error {
		if r.Method == http.MethodPost {
			return errNotSent
		}
		hops++
		last = p.relay(r, at, hops == 1)
		return last.writeTo(w)
	})
	switch {
	case hops == 0:
		return last, outcome{}, notRehearsed(record)
	case codeInURL.MatchString(last.header.Get("Location")):
		return last, outcome{granted, "a code"}, nil
	case last.isNoEndpoint() && !at.proven && hops == 1:
		return last, outcome{unclear, last.String() + noEndpoint}, nil
	case last.isTrouble():
		return last, outcome{unclear, last.String()}, nil
	case record.Outcome != "refused":
		return last, outcome{unclear, "no clear end (" + record.Detail + ")"}, nil
	}
	return last, outcome{refused, last.String()}, nil
}
