package probe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// expiredBy is past the leeway that servers allow for clocks, which is five minutes at most.
const expiredBy = 10 * time.Minute

func (p prober) signsGrants() bool {
	return p.mode() == exchange.JWTBearer || p.mode() == exchange.Password
}

func (p prober) jwtRules() []string {
	switch p.mode() {
	case exchange.JWTBearer:
		return []string{"jwt_audience", "jwt_expiry", "jwt_reuse"}
	case exchange.Password:
		return []string{"jwt_audience", "jwt_expiry", "jwt_reuse", "jwt_subject"}
	}
	return nil
}

// jwtParameter is where the mode puts the grant's JWT.
func (p prober) jwtParameter() string {
	if p.mode() == exchange.Password {
		return "password"
	}
	return "assertion"
}

// jwtChecks send Caddy's own hand-off, with one thing wrong in each.
func (p prober) jwtChecks(ctx context.Context) []Check {
	if !p.signsGrants() {
		return nil
	}
	at, used, err := p.proveJWT(ctx)
	if err != nil {
		return skipped(err.Error(), p.jwtRules()...)
	}
	check := func(rule, what, danger string, change func(jwt string) (string, error)) Check {
		r, err := p.handOff(ctx, p.Config)
		if err != nil {
			return skipped(err.Error(), rule)[0]
		}
		jwt, err := change(r.form.Get(p.jwtParameter()))
		if err != nil {
			return skipped(err.Error(), rule)[0]
		}
		r.form.Set(p.jwtParameter(), jwt)
		return expectRefusal(rule, what+" got no token", danger, attempt{what, func() outcome { return judge(p.sender.post(ctx, at, r), at) }})
	}
	claiming := func(changes map[string]any) func(string) (string, error) {
		return func(jwt string) (string, error) { return signAgain(jwt, p.Config.Forward.Keys[0], changes) }
	}
	const orElse = ", or use another `forward` mode"
	expired := p.Config.Now().Add(-expiredBy)

	// This comes first, while the JWT that was used is still valid.
	reuse := check("jwt_reuse", "a JWT that was used before",
		"whoever sees one of Caddy's JWTs can get more tokens with it; have the server take each jti once"+orElse,
		func(string) (string, error) { return used, nil })
	checks := []Check{
		check("jwt_audience", "a JWT for another audience",
			"one that Caddy's key has signed for another server works here too; have the server check aud"+orElse,
			claiming(map[string]any{"aud": "https://another-server.invalid/token"})),
		check("jwt_expiry", "a JWT that has expired",
			"one that is found in a log works for ever; have the server check exp"+orElse,
			claiming(map[string]any{"exp": expired.Unix(), "iat": expired.Add(-time.Minute).Unix()})),
		reuse,
	}
	if p.mode() == exchange.Password {
		// The username stays, so a token could only be for the subject.
		checks = append(checks, check("jwt_subject", "a JWT that names another user",
			"any user's JWT is a password for all; have the server check that sub is the username"+orElse,
			claiming(map[string]any{"sub": "nobody@probe.invalid"}),
		).noting(true, "that user does not exist, which may be why"))
	}
	return checks
}

// proveJWT finds a place where a good JWT of ours gets a token, and returns that JWT.
// Without that, a refusal could have any cause. Caddy passes such a request on, since it has no SAML.
func (p prober) proveJWT(ctx context.Context) (target, string, error) {
	if p.UnreadKey != nil {
		return target{}, "", fmt.Errorf("it needs Caddy's signing key, so run it as Caddy's user, with Caddy's environment: %w", p.UnreadKey)
	}
	targets := p.jwtTargets()
	if targets == nil {
		return target{}, "", errors.New("it needs the secret that Caddy lends the client, which is sent only to --upstream or to loopback")
	}
	var answers []string
	for _, at := range targets {
		r, err := p.handOff(ctx, p.Config)
		if err != nil {
			return target{}, "", err
		}
		got := p.sender.post(ctx, at, r)
		if got.hasToken() {
			at.proven = true
			return at, r.form.Get(p.jwtParameter()), nil
		}
		answers = append(answers, got.String())
	}
	cause := cmp.Or(p.UnreadSecrets, errors.New("is the key here the one that the running Caddy has?"))
	return target{}, "", fmt.Errorf("even a good JWT that was signed here got no token (%s), so a refusal would show nothing; %w", strings.Join(answers, "; "), cause)
}

// jwtTargets are the places that may get a hand-off of Caddy's own, the nearest to the server first.
func (p prober) jwtTargets() []target {
	var targets []target
	if p.Upstream != nil {
		targets = append(targets, p.back(p.Grant.Recipient))
	}
	// Whatever stands before Caddy must not see a secret that is only for the upstream.
	if !p.lendsSecret() || urls.IsLoopback(p.URL.Hostname()) {
		targets = append(targets, p.front())
	}
	return targets
}
