package site

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"runtime"
	"slices"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// redisLog takes the place of go-redis's logger, which writes to standard error.
type redisLog struct{}

func init() { redis.SetLogger(redisLog{}) }

func (redisLog) Printf(_ context.Context, format string, args ...any) {
	caddy.Log().Named("saml_bearer.redis").Info(fmt.Sprintf(format, args...))
}

// parseRedisURL also warns of the options in the URL that are unsafe or have no effect.
func parseRedisURL(v values, o *config.Replay) (*redis.Options, error) {
	text, err := config.Expand(o.URL)
	if err != nil {
		return nil, about("redis", err)
	}
	address, err1 := url.Parse(text)
	parsed, err2 := redis.ParseURL(text)
	if err1 != nil || err2 != nil {
		// The parsers' own errors can quote the password.
		return nil, errors.New("the Redis URL cannot be read, or has an unknown option; write redis://host:6379/0, and put a password with special characters in `password`")
	}
	if parsed.TLSConfig != nil && parsed.TLSConfig.InsecureSkipVerify {
		v.log.Warn("with skip_verify in the Redis URL, anyone on the path can pose as Redis and let an assertion be used twice; remove it, and set `ca` and `tls_server_name`")
	}
	honoured := []string{"db", "pool_size", "skip_verify"}
	ignored := slices.DeleteFunc(slices.Sorted(maps.Keys(address.Query())), func(name string) bool { return slices.Contains(honoured, name) })
	if o.Cluster && parsed.DB != 0 {
		ignored = append(ignored, "db")
	}
	if len(ignored) > 0 {
		v.log.Warn("options in the Redis URL are ignored; remove them, and set any timeout with `timeout`", zap.Strings("options", ignored))
	}
	return parsed, nil
}

// redisClient connects to nothing yet.
func redisClient(v values, o *config.Replay) (redis.UniversalClient, error) {
	parsed, err := parseRedisURL(v, o)
	if err != nil {
		return nil, err
	}
	username, err1 := config.Expand(o.Username)
	password, err2 := v.password("password", o.Password)
	sentinelUsername, err3 := config.Expand(o.SentinelUsername)
	sentinelPassword, err4 := v.password("sentinel_password", o.SentinelPassword)
	if err := cmp.Or(err1, err2, err3, err4, addTLS(v, parsed.TLSConfig, o)); err != nil {
		return nil, err
	}
	addresses := []string{parsed.Addr}
	for _, written := range o.Addresses {
		address, err := config.Expand(written)
		if err != nil {
			return nil, about("address", err)
		}
		addresses = append(addresses, address)
	}
	timeout := cmp.Or(time.Duration(o.Timeout), replay.DefaultTimeout)
	options := &redis.UniversalOptions{
		Addrs: addresses, DB: parsed.DB, TLSConfig: parsed.TLSConfig,
		Username: cmp.Or(username, parsed.Username), Password: cmp.Or(password, parsed.Password),
		MasterName: o.Sentinel, SentinelUsername: sentinelUsername, SentinelPassword: sentinelPassword,
		// A request that waits for replicas holds its connection meanwhile.
		PoolSize:              cmp.Or(parsed.PoolSize, 32*runtime.GOMAXPROCS(0)),
		ContextTimeoutEnabled: true, DialTimeout: timeout, ReadTimeout: timeout, WriteTimeout: timeout,
		DialerRetries:            1,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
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

func addTLS(v values, settings *tls.Config, o *config.Replay) error {
	switch {
	case settings == nil && (o.CA != nil || o.ClientCertificate != "" || o.TLSServerName != ""):
		return errors.New("`ca`, `client_certificate` and `tls_server_name` need TLS; begin the URL with rediss://")
	case settings == nil:
		return nil
	case o.TLSServerName != "" || o.Sentinel != "" || o.Cluster:
		settings.ServerName = o.TLSServerName // without one, each node is checked against its own name
	}
	authorities, err := v.locations("ca", o.CA)
	if err != nil {
		return err
	}
	if settings.RootCAs, err = trust.Roots(v.log, authorities); err != nil || o.ClientCertificate == "" {
		return err
	}
	pair, err := clientCertificate(v, o)
	settings.Certificates = []tls.Certificate{pair}
	return err
}

func clientCertificate(v values, o *config.Replay) (tls.Certificate, error) {
	const option = "client_certificate"
	file, location, err1 := v.read(option, o.ClientCertificate)
	key, _, _, err2 := v.privateKey(option, o.ClientKey)
	contents, err3 := keyfile.ReadChains(file)
	if err := cmp.Or(err1, err2, aboutFile(option, location, err3)); err != nil {
		return tls.Certificate{}, err
	}
	location.Warn(v.log, contents.LeftOut)
	pair := tls.Certificate{PrivateKey: key}
	for _, certificate := range contents.Certificates {
		pair.Certificate = append(pair.Certificate, certificate.DER)
	}
	if !contents.Certificates[0].Holds(key.Public()) {
		return pair, aboutFile(option, location, errors.New("its first certificate is not that of the key"))
	}
	return pair, nil
}
