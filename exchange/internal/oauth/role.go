package oauth

// Role is what an assertion is presented as.
type Role int

// The roles of RFC 7522 §2.1 and §2.2.
const (
	GrantRole Role = iota
	ClientRole
)

// Code is the error that a fault of the assertion gets (RFC 7522 §3.1 and §3.2).
func (r Role) Code() Code {
	if r == ClientRole {
		return InvalidClient
	}
	return InvalidGrant
}

// NamedClient is who a request says that its client is. Nothing in it is verified.
type NamedClient struct {
	// ID is empty if the request names no client.
	ID string
	// Uncertain means that a credential cannot be read, so nobody knows whom it names.
	Uncertain bool
	// HasCredentials is whether the request has a credential for its client
	// that is no SAML assertion.
	HasCredentials bool
}
