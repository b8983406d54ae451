package site

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"strings"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
)

// addHandOff reads the secrets and keys with which we prove ourselves upstream.
func (s *Site) addHandOff(ctx context.Context) error {
	for i, options := range s.options.Clients {
		if options.Disabled {
			continue
		}
		secret, err := s.ownSecret(config.Block("client", options.ID)+": upstream_secret", options.UpstreamSecret)
		if err != nil {
			return err
		}
		setSecret(s.Config.Clients[i], secret, options.UpstreamAuth)
	}
	if options := s.options.UpstreamClient; options != nil {
		secret, err := s.ownSecret("upstream_client", options.Secret)
		if err != nil {
			return err
		}
		s.Config.UpstreamClient = &exchange.Client{ID: options.ID}
		setSecret(s.Config.UpstreamClient, secret, options.Auth)
	}
	return about("forward", s.addForward(ctx, cmp.Or(s.options.Forward, &config.Forward{})))
}

// ownSecret reads a secret that is sent upstream. A probe goes on with a stand-in.
func (s *Site) ownSecret(option, written string) (string, error) {
	secret, err := s.values.secret(option, written)
	if err == nil || s.purpose == serving {
		return secret, err
	}
	s.UnreadSecrets = errors.Join(s.UnreadSecrets, err)
	return rand.Text(), nil
}

func setSecret(client *exchange.Client, secret, way string) {
	client.UpstreamSecret = secret
	client.SecretInForm = way == "post"
	client.RawBasic = way == "basic_raw"
}

// addCodeFlowForJudging lets the mode's own rules be applied. Its key signs nothing.
func (s *Site) addCodeFlowForJudging() error {
	key, err := NewKey("")
	s.Config.Forward = exchange.Forward{Mode: exchange.AuthorizationCode, CodeFlow: s.options.Forward.CodeFlow, Keys: []crypto.Signer{key}}
	if client := s.options.UpstreamClient; client != nil {
		s.Config.UpstreamClient = &exchange.Client{ID: client.ID}
	}
	return err
}

// proof returns what is sent as X-Saml-Secret.
func (s *Site) proof(written string) (string, error) {
	if written == "" && s.options.Mode() == exchange.Headers {
		s.env.Log.Warn("`forward headers` has no `secret`: anyone who can reach the upstream without passing Caddy can name any subject; " +
			"add `secret {env.NAME}`, and have the upstream require it in X-Saml-Secret")
	} else if written != "" && s.env.Log.Core().Enabled(zap.DebugLevel) {
		s.env.Log.Warn("at debug level, reverse_proxy logs the headers that it sends, the secret among them; " +
			"add `format filter { request>headers>X-Saml-Secret delete }` to that log")
	}
	secret, err := s.ownSecret("secret", written)
	if isUTF16(secret) {
		err = errors.New("secret: it " + savedAsUTF16)
	} else if strings.ContainsFunc(secret, func(r rune) bool { return r < ' ' || r > '~' }) {
		err = errors.New("secret: it goes in a header, so it must be printable ASCII; make one with `openssl rand -hex 32`")
	}
	return secret, err
}

func (s *Site) addForward(ctx context.Context, o *config.Forward) error {
	secret, err := s.proof(o.Secret)
	forward := &s.Config.Forward
	*forward = exchange.Forward{
		Mode: s.options.Mode(), GrantType: o.GrantType, Secret: secret, CodeFlow: o.CodeFlow, Issuer: o.Issuer, Audience: o.Audience,
		ClientAudience: o.ClientAudience, ClientTyp: o.ClientTyp, Algorithm: o.Algorithm, JWKSPath: o.JWKSPath,
	}
	if forward.Mode == exchange.AuthorizationCode && s.env.Log.Core().Enabled(zap.DebugLevel) {
		s.env.Log.Warn("at debug level, reverse_proxy logs each redirect of a login, and so its code; " +
			"add `headers>Location delete` and `request>uri delete` to that log's `format filter`")
	}
	if err != nil || forward.Mode == exchange.Headers {
		return err
	}
	if forward.Keys, err = s.signingKeys(ctx, o); err == nil || s.purpose == serving {
		return err
	}
	s.UnreadKey = err
	standIn, err := NewKey(o.Algorithm)
	forward.Keys = []crypto.Signer{standIn}
	return err
}

func (s *Site) signingKeys(ctx context.Context, o *config.Forward) ([]crypto.Signer, error) {
	if len(o.Keys) == 0 {
		key, err := storedKey(ctx, s.env, o.Algorithm, s.purpose == serving)
		return []crypto.Signer{key}, err
	}
	var keys []crypto.Signer
	for _, written := range o.Keys {
		key, _, _, err := s.values.privateKey("key", written)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}
