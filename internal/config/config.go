// Package config is the JSON form of the saml_bearer handler, and the rules
// that can be checked without reading a file.
package config

import (
	"github.com/caddyserver/caddy/v2"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
)

// Options configure the handler. Secrets, paths of files and the URLs of Redis
// and metadata may hold {env.NAME} and {file.PATH}. In place of a file of keys or
// certificates, such a placeholder may hold PEM or base64, which is read only at load.
type Options struct {
	// TokenEndpoints are the public URLs of the token endpoint. Their paths are
	// intercepted, and each is a valid Recipient and Audience. Required.
	TokenEndpoints []string `json:"token_endpoints,omitempty"`
	// ClientEndpoints are public URLs that take client assertions only, such as
	// revocation, introspection and pushed authorization requests.
	ClientEndpoints []string `json:"client_endpoints,omitempty"`
	// Paths are the token endpoint's paths here, if something in front rewrites it.
	Paths []string `json:"paths,omitempty"`
	// BasePath is where metadata.xml and jwks.json are served.
	// Default: /.well-known/saml-bearer.
	BasePath string `json:"base_path,omitempty"`
	// CheckHost refuses an assertion in a request whose Host is not its endpoint's.
	CheckHost bool `json:"check_host,omitempty"`
	// Audiences are further names of this server. The first is the entity ID in
	// the published metadata.
	Audiences []string `json:"audiences,omitempty"`
	// ClientAssertionAudience is the one Audience that a client assertion may
	// have: the upstream's issuer identifier. Default: any name of this server.
	ClientAssertionAudience string `json:"client_assertion_audience,omitempty"`
	// TokenExchange also takes RFC 8693 requests whose subject_token is a SAML
	// 2.0 assertion, as grants.
	TokenExchange bool `json:"token_exchange,omitempty"`
	// ClockSkew is allowed on every comparison with the present. Default: 2m.
	ClockSkew *caddy.Duration `json:"clock_skew,omitempty"`
	// MaxLifetime is how far ahead an assertion's expiry may lie. Default: 2h.
	MaxLifetime caddy.Duration `json:"max_lifetime,omitempty"`
	// MaxBody bounds a request to an intercepted path, in bytes. Default: 1 MiB.
	MaxBody int64 `json:"max_body,omitempty"`
	// DecryptionKeys are files with an RSA private key each; at most four.
	DecryptionKeys []string `json:"decryption_keys,omitempty"`
	// Strict accepts only the encoding that RFC 7522 §2 asks for.
	Strict bool `json:"strict,omitempty"`
	// AllowPlainHTTP takes assertions from anywhere without TLS. Otherwise they
	// need TLS, loopback, or a trusted proxy that says https.
	AllowPlainHTTP bool `json:"allow_plain_http,omitempty"`
	// VerboseErrors gives clients the operator's detail, which names the trusted issuers.
	VerboseErrors bool `json:"verbose_errors,omitempty"`
	// ErrorURI is sent as error_uri in every error.
	ErrorURI string `json:"error_uri,omitempty"`
	// HashSubject logs a SHA-256 hash in place of each subject.
	HashSubject bool `json:"hash_subject,omitempty"`
	// HashSubjectKey makes that hash an HMAC, so that guesses cannot be tested.
	HashSubjectKey string `json:"hash_subject_key,omitempty"`

	// Issuers are the trusted identity providers.
	Issuers []*Issuer `json:"issuers,omitempty"`
	// Federations trust every identity provider of an aggregate.
	Federations []*Federation `json:"federations,omitempty"`
	// Clients have keys of their own, a secret here or at the upstream, or limited grant types.
	Clients []*Client `json:"clients,omitempty"`

	// Forward is how a verified request is handed to the upstream. Default: headers.
	Forward *Forward `json:"forward,omitempty"`
	// UpstreamClient stands in for a verified grant that names no client.
	UpstreamClient *UpstreamClient `json:"upstream_client,omitempty"`
	// KeepRefreshToken leaves the refresh token in the response to a SAML grant.
	KeepRefreshToken bool `json:"keep_refresh_token,omitempty"`
	// MaxTokenLifetime withholds a token for a SAML grant whose expires_in is
	// longer, or missing. Default: no bound.
	MaxTokenLifetime caddy.Duration `json:"max_token_lifetime,omitempty"`
	// Replay is where spent assertions are remembered. Default: a file.
	Replay *Replay `json:"replay,omitempty"`
}

// Issuer is a trusted identity provider.
type Issuer struct {
	// EntityID is the Issuer of its assertions, to the letter. Required.
	EntityID string `json:"entity_id"`
	// Certificates are files of certificates or public keys. They are read
	// again when they change.
	Certificates []string `json:"certificates,omitempty"`
	// Metadata is the file or URL of SAML metadata that holds its keys.
	Metadata string `json:"metadata,omitempty"`
	// HMACSecret verifies assertions that carry a MAC; 16 bytes or more.
	HMACSecret string `json:"hmac_secret,omitempty"`
	Rules
}

// Federation trusts the identity providers of an aggregate. Its subjects are
// <entity ID>!<subject>.
type Federation struct {
	// Metadata is the file or URL of the aggregate. Required.
	Metadata string `json:"metadata"`
	// MDQ says that the URL is a Metadata Query service.
	MDQ bool `json:"mdq,omitempty"`
	// Only lists the entity IDs to trust. Default: all.
	Only []string `json:"only,omitempty"`
	Rules
}

// Rules are the options that an issuer and a federation share.
type Rules struct {
	// Disabled refuses its assertions. It then needs no key, and no file or URL of it is opened.
	Disabled bool `json:"disabled,omitempty"`
	// SignedBy are files of certificates, one of which must have signed the metadata.
	SignedBy []string `json:"signed_by,omitempty"`
	// CA are files of the authorities for the metadata's https server.
	// Default: the system's.
	CA []string `json:"ca,omitempty"`
	// Refresh is how often a URL is fetched; sooner if the metadata says so. Default: 1h.
	Refresh caddy.Duration `json:"refresh,omitempty"`
	// Audiences are accepted from this issuer only.
	Audiences []string `json:"audiences,omitempty"`
	// Recipients are accepted from this issuer only.
	Recipients []string `json:"recipients,omitempty"`
	// ClockSkew replaces the site's for this issuer.
	ClockSkew *caddy.Duration `json:"clock_skew,omitempty"`
	// MaxLifetime replaces the site's for this issuer.
	MaxLifetime caddy.Duration `json:"max_lifetime,omitempty"`
	// Accept lists leniencies: sha1, rsa_1024, aes_cbc, response, signed_response,
	// partial_confirmation, empty_reference, unscoped, reuse.
	Accept []string `json:"accept,omitempty"`
	// CheckAddress holds a confirmation's Address to the client's IP address.
	CheckAddress bool `json:"check_address,omitempty"`
	exchange.Policy
}

// Client is an OAuth client.
type Client struct {
	// ID is the client ID. Required.
	ID string `json:"id"`
	// Disabled refuses every request with SAML in it from this client. No file or secret of it is read.
	Disabled bool `json:"disabled,omitempty"`
	// Certificates are files with the keys that sign its own client assertions.
	Certificates []string `json:"certificates,omitempty"`
	// HMACSecret verifies its own client assertions that carry a MAC.
	HMACSecret string `json:"hmac_secret,omitempty"`
	// Secrets are checked here, on each request with SAML in it that names the
	// client. Any one of them will do.
	Secrets []string `json:"secrets,omitempty"`
	// UpstreamSecret is sent to the upstream once the client is verified.
	UpstreamSecret string `json:"upstream_secret,omitempty"`
	// UpstreamAuth is how: basic, basic_raw or post. Default: basic.
	UpstreamAuth string `json:"upstream_auth,omitempty"`
	// GrantTypes are all that it may ask for once it is verified.
	// Default: any.
	GrantTypes []string `json:"grant_types,omitempty"`
}

// UpstreamClient is a client of the upstream.
type UpstreamClient struct {
	// ID is the client ID. Required.
	ID string `json:"id"`
	// Secret is sent with the ID. Without one, only client_id is sent.
	Secret string `json:"secret,omitempty"`
	// Auth is how: basic, basic_raw or post. Default: basic.
	Auth string `json:"auth,omitempty"`
}

// Forward is the hand-off to the upstream.
type Forward struct {
	// Mode is headers, jwt_bearer, password or authorization_code. Default: headers.
	Mode exchange.Mode `json:"mode,omitempty"`
	// GrantType is what the upstream calls the grant. Default: the mode's own.
	GrantType string `json:"grant_type,omitempty"`
	// Secret is sent as X-Saml-Secret, in the headers and authorization_code modes.
	Secret string `json:"secret,omitempty"`
	// Issuer is the iss of the grant's JWT. Default: the first token endpoint.
	Issuer string `json:"issuer,omitempty"`
	// Audience is the aud of the JWTs. Default: the first token endpoint.
	Audience string `json:"audience,omitempty"`
	// ClientAudience is the aud of a client's JWT, where that differs.
	ClientAudience string `json:"client_audience,omitempty"`
	// ClientTyp is the typ header of a client's JWT. Default: JWT.
	ClientTyp string `json:"client_typ,omitempty"`
	// Keys are files of private keys. The first signs, and all are published.
	// Default: one that is made once and kept in Caddy's storage.
	Keys []string `json:"keys,omitempty"`
	// Algorithm is a JWS name. Default: ES256, or what the key implies.
	Algorithm string `json:"algorithm,omitempty"`
	// JWKSPath is where the public keys are served.
	// Default: jwks.json under the base path.
	JWKSPath string `json:"jwks_path,omitempty"`
	exchange.CodeFlow
}

// Replay is the store of spent assertions.
type Replay struct {
	// Store is file, memory or redis. Default: file.
	Store string `json:"store,omitempty"`
	// Timeout is how long a request waits for the store before it gets a 503.
	// Default: 2s.
	Timeout caddy.Duration `json:"timeout,omitempty"`
	// Path is the file. Default: saml_bearer/replay.db in Caddy's data directory.
	Path string `json:"path,omitempty"`
	// MaxEntries bounds the memory store. Default: 1,000,000.
	MaxEntries int `json:"max_entries,omitempty"`

	// URL is that of Redis: redis://, rediss:// for TLS, or unix://.
	URL string `json:"url,omitempty"`
	// Addresses are further Sentinels or Cluster nodes, as host:port.
	Addresses []string `json:"addresses,omitempty"`
	// Sentinel is the name of the master; the URL is then a Sentinel's.
	Sentinel string `json:"sentinel,omitempty"`
	// Cluster says that the URL is a node of a Redis Cluster.
	Cluster bool `json:"cluster,omitempty"`
	// Username is the ACL user. Default: the URL's.
	Username string `json:"username,omitempty"`
	// Password is that user's password. Default: the URL's.
	Password string `json:"password,omitempty"`
	// SentinelUsername is the ACL user at the Sentinels.
	SentinelUsername string `json:"sentinel_username,omitempty"`
	// SentinelPassword is the password at the Sentinels.
	SentinelPassword string `json:"sentinel_password,omitempty"`
	// CA are files of the authorities for rediss://. Default: the system's.
	CA []string `json:"ca,omitempty"`
	// TLSServerName is the name that every server's certificate must have.
	// Default: the host that is dialled.
	TLSServerName string `json:"tls_server_name,omitempty"`
	// ClientCertificate is a PEM file with the certificate to show to Redis.
	ClientCertificate string `json:"client_certificate,omitempty"`
	// ClientKey is a PEM file with its private key.
	ClientKey string `json:"client_key,omitempty"`
	// Prefix begins every key. Default: "saml_bearer:".
	Prefix string `json:"prefix,omitempty"`
	// Wait is how many replicas must have an entry before a token is issued. Default: 0.
	Wait int `json:"wait,omitempty"`
}
