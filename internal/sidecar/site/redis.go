package site

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net/url"
	"runtime"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// redisClient connects to nothing yet.
func redisClient(o *config.Replay) (redis.UniversalClient, error) {
	texts, err := expandAll("redis", append([]string{o.URL, o.Username, o.Password, o.SentinelUsername, o.SentinelPassword}, o.Addresses...))
	if err != nil {
		return nil, err
	}
	address, username, password, further := texts[0], texts[1], texts[2], texts[5:]
	// The parser's own error would quote the password.
	if _, err := url.Parse(address); err != nil {
		return nil, errors.New("the Redis URL cannot be read; write redis://host:6379, and put a password with special characters in `password`")
	}
	parsed, err := redis.ParseURL(address)
	if err != nil {
		return nil, err
	}
	if err := addTLS(parsed.TLSConfig, o); err != nil {
		return nil, err
	}
	timeout := cmp.Or(time.Duration(o.Timeout), replay.DefaultTimeout)
	options := &redis.UniversalOptions{
		Addrs: append([]string{parsed.Addr}, further...), DB: parsed.DB, TLSConfig: parsed.TLSConfig,
		Username: cmp.Or(username, parsed.Username), Password: cmp.Or(password, parsed.Password),
		MasterName: o.Sentinel, SentinelUsername: texts[3], SentinelPassword: texts[4],
		// A request that waits for replicas holds its connection meanwhile.
		PoolSize:              cmp.Or(parsed.PoolSize, 32*runtime.GOMAXPROCS(0)),
		ContextTimeoutEnabled: true, DialTimeout: timeout, ReadTimeout: timeout, WriteTimeout: timeout,
		DialerRetries:            1,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
	}
	if options.TLSConfig != nil && (o.Sentinel != "" || o.Cluster) {
		options.TLSConfig.ServerName = "" // each node is checked against its own name
	}
	switch {
	case o.Sentinel != "":
		return redis.NewFailoverClient(options.Failover()), nil
	case o.Cluster:
		return redis.NewClusterClient(options.Cluster()), nil
	}
	single := options.Simple()
	single.Network = parsed.Network
	return redis.NewClient(single), nil
}

func addTLS(settings *tls.Config, o *config.Replay) error {
	if settings == nil {
		if o.CA != nil || o.ClientCertificate != "" {
			return errors.New("`ca` and `client_certificate` need TLS; begin the URL with rediss://")
		}
		return nil
	}
	authorities, err := expandAll("ca", o.CA)
	if err != nil {
		return err
	}
	if settings.RootCAs, err = trust.Roots(authorities); err != nil || o.ClientCertificate == "" {
		return err
	}
	certificate, err1 := readFile("client_certificate", o.ClientCertificate)
	key, err2 := readFile("client_certificate", o.ClientKey)
	pair, err3 := tls.X509KeyPair(certificate, key)
	settings.Certificates = []tls.Certificate{pair}
	return cmp.Or(err1, err2, about("client_certificate", o.ClientCertificate, err3))
}
