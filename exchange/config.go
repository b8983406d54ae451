package exchange

import (
	"crypto"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Config describes an Exchange. It must not change once New has it.
type Config struct {
	// TokenEndpoints are public URLs. Their paths are intercepted, and each is
	// a valid Recipient and Audience. At least one is required.
	TokenEndpoints []string
	// ClientEndpoints are public URLs that take client assertions only.
	ClientEndpoints []string
	// Paths are further paths at which the token endpoint is reached.
	Paths []string
	// BasePath is where metadata.xml, jwks.json and ready are served. The default is
	// /.well-known/saml-bearer.
	BasePath string
	// CheckHost refuses an assertion in a request whose Host is not its endpoint's.
	CheckHost bool
	// ClientAssertionAudience, unless empty, is the one Audience that a client
	// assertion may have.
	ClientAssertionAudience string
	// TokenExchange also takes a grant as the subject_token of RFC 8693.
	TokenExchange bool

	// Validator has the further Audiences, the times and the decryption keys.
	// New fills in its other fields.
	Validator   validate.Validator
	Issuers     []*Issuer
	Federations []*Federation
	Clients     []*Client

	MaxBody        int64  // bytes; 1 MiB if zero
	Strict         bool   // refuse all but the encoding of RFC 7522 §2
	AllowPlainHTTP bool   // take assertions from a Peer that is not Secure
	VerboseErrors  bool   // give clients the operator's detail
	HideSubject    bool   // take the subject out of what a Record quotes from the upstream
	ErrorURI       string // sent as error_uri
	Metadata       []byte // served as metadata.xml

	Forward Forward
	// UpstreamClient stands in for a verified grant that names no client.
	UpstreamClient   *Client
	KeepRefreshToken bool
	MaxTokenLifetime time.Duration // no bound if zero

	// Replay is required by Serve.
	Replay        replay.Store
	ReplayTimeout time.Duration // 2s if zero

	// Now is the clock. It is required.
	Now func() time.Time
	// Ready, unless nil, answers at ready. Anyone can cause calls.
	Ready func() bool
	// Peer says who sent a request. The default is [DirectPeer].
	Peer func(*http.Request) Peer
	// OriginalURL returns what the client asked for, before any rewrite. The
	// default is the request's URL.
	OriginalURL func(*http.Request) *url.URL
	// Reserved returns further headers to remove from every request: those of
	// [CodeFlow.Reserved] for each other Exchange that may have the same upstream.
	Reserved func() []string
	// PrepareHop readies a request that a mode makes of its own for [Next], which
	// will answer to w. outer is the client's request. It is optional.
	PrepareHop func(w http.ResponseWriter, hop, outer *http.Request) *http.Request
	// Inspect says what an error from [Next] means: the status that it stands
	// for, if any, and whether the request provably reached no server.
	Inspect func(error) (status int, notSent bool)
	// OnForward is called before a verified request goes on, or a hop for one, and
	// OnDone when any request with SAML in it has been answered. Both are optional.
	OnForward, OnDone func(*http.Request, *Record)
}

// Peer is the sender of a request.
type Peer struct {
	Address netip.Addr
	// Secure is whether nobody could have read the request on its way.
	Secure bool
	// Proxy is whether the connection is a trusted proxy's. It only words a refusal.
	Proxy bool
}

// DirectPeer believes only the connection: TLS and loopback are secure.
func DirectPeer(r *http.Request) Peer {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	return Peer{Address: remote.Addr(), Secure: r.TLS != nil || remote.Addr().IsLoopback()}
}

// Issuer is a trusted identity provider.
type Issuer struct {
	EntityID string
	// Trust has the fixed keys and the leniencies.
	Trust validate.Issuer
	// Sources add to those keys.
	Sources []KeySource
	// AcceptReuse lets an assertion be used again, unless it says OneTimeUse.
	AcceptReuse bool
	Policy      Policy
	// Disabled refuses its assertions, whatever keys it has. Its subject prefix stays
	// reserved, and no Federation speaks for it.
	Disabled bool
}

// Federation trusts every identity provider that a [MemberSource] holds. Its
// subjects are <entity ID>!<subject>. A plain KeySource serves too, but its
// members count as listing no domains.
type Federation struct {
	// Name stands for the federation in a Record.
	Name string
	// Only, unless empty, lists the members that are trusted.
	Only []string
	// AcceptUnscoped lets a member that lists no shibmd:Scope assert any.
	AcceptUnscoped bool
	// Member applies to each of them. Its EntityID is not used.
	Member Issuer
}

// Client is an OAuth client. Its keys sign its own client assertions, and
// nothing else.
type Client struct {
	ID      string
	Keys    []validate.Key
	Sources []KeySource
	// Secrets, unless empty, are checked here. A request with SAML in it that names
	// the client needs one of them, or an assertion that authenticates the client.
	Secrets []string
	// UpstreamSecret is sent for the client once it is verified, in the place of its
	// own credentials: by HTTP Basic, or as client_secret if SecretInForm is set.
	UpstreamSecret string
	SecretInForm   bool
	// RawBasic leaves out the form encoding that RFC 6749 §2.3.1 asks of HTTP Basic.
	RawBasic bool
	// GrantTypes, unless empty, are all that the client may ask for once it is
	// verified, by a secret or by anyone's assertion.
	GrantTypes []string
	// Disabled refuses every request with SAML in it that names or authenticates the client.
	Disabled bool
}

// Mode is a way to hand a verified request to the upstream.
type Mode string

// The modes. docs/upstream.md has the contract of each.
const (
	Headers           Mode = "headers"
	JWTBearer         Mode = "jwt_bearer"
	Password          Mode = "password"
	AuthorizationCode Mode = "authorization_code"
)

// Forward describes the hand-off.
type Forward struct {
	Mode      Mode   // Headers if empty
	GrantType string // what the upstream calls the grant
	Secret    string // Headers and AuthorizationCode: sent as X-Saml-Secret
	CodeFlow

	// The rest is for the modes that sign a JWT.
	Issuer         string          // the first token endpoint if empty
	Audience       string          // the first token endpoint if empty
	ClientAudience string          // Audience if empty
	ClientTyp      string          // the typ header of a client's JWT
	Keys           []crypto.Signer // the first signs; all are published
	Algorithm      string          // what the first key implies if empty
	JWKSPath       string          // jwks.json under Config.BasePath if empty
}
