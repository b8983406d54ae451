// Package oauth is the vocabulary that the steps of an exchange share: the names
// of RFC 7522, RFC 7523 and RFC 8693, and the refusal that any step may return.
package oauth

// The values of grant_type and client_assertion_type.
const (
	SAMLGrant  = "urn:ietf:params:oauth:grant-type:saml2-bearer"
	SAMLClient = "urn:ietf:params:oauth:client-assertion-type:saml2-bearer"
	JWTGrant   = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	JWTClient  = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
)

// The grant types of the drafts that became RFC 7522.
const (
	DraftGrant          = "http://oauth.net/grant_type/saml/2.0/bearer"
	DraftAssertionGrant = "http://oauth.net/grant_type/assertion/saml/2.0/bearer"
)

// IsDraftGrant reports whether a grant type is an older spelling of SAMLGrant.
func IsDraftGrant(grantType string) bool {
	return grantType == DraftGrant || grantType == DraftAssertionGrant
}

// The names of RFC 8693.
const (
	TokenExchange   = "urn:ietf:params:oauth:grant-type:token-exchange" //nolint:gosec // A name, not a credential.
	SAMLTokenType   = "urn:ietf:params:oauth:token-type:saml2"          //nolint:gosec // The same.
	AccessTokenType = "urn:ietf:params:oauth:token-type:access_token"   //nolint:gosec // The same.
)

// FormType is the Content-Type of a token request.
const FormType = "application/x-www-form-urlencoded"
