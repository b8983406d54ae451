// Package oauth is the vocabulary that the steps of an exchange share: the names
// of RFC 7522 and RFC 7523, and the refusal that any step may return.
package oauth

// The values of grant_type and client_assertion_type.
const (
	SAMLGrant  = "urn:ietf:params:oauth:grant-type:saml2-bearer"
	SAMLClient = "urn:ietf:params:oauth:client-assertion-type:saml2-bearer"
	JWTGrant   = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	JWTClient  = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
)

// FormType is the Content-Type of a token request.
const FormType = "application/x-www-form-urlencoded"
