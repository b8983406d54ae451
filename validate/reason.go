package validate

import (
	"errors"
	"fmt"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/hint"
)

// Reason is the stable code of a refusal: its log field, its metric label and
// its heading in docs/reasons.md.
type Reason string

// The reasons for which a Validator refuses. docs/reasons.md has the cause and
// the fix of each.
const (
	BadXML                Reason = "bad_xml"
	Doctype               Reason = "doctype"
	UnboundPrefix         Reason = "unbound_prefix"
	Deflated              Reason = "deflated"
	LimitExceeded         Reason = "limit_exceeded"
	NotAnAssertion        Reason = "not_an_assertion"
	UnsupportedVersion    Reason = "unsupported_version"
	ResponseNotAccepted   Reason = "response_not_accepted"
	BadResponse           Reason = "bad_response"
	OnlyResponseSigned    Reason = "only_response_signed"
	IssuerMismatch        Reason = "issuer_mismatch"
	MalformedAssertion    Reason = "malformed_assertion"
	MalformedEncryption   Reason = "malformed_encryption"
	UnsupportedEncryption Reason = "unsupported_encryption"
	DecryptionFailed      Reason = "decryption_failed"
	Unsigned              Reason = "unsigned"
	MalformedSignature    Reason = "malformed_signature"
	UnsupportedAlgorithm  Reason = "unsupported_algorithm"
	UnknownIssuer         Reason = "unknown_issuer"
	KeysUnavailable       Reason = "keys_unavailable"
	UnknownKey            Reason = "unknown_key"
	BadSignature          Reason = "bad_signature"
	WeakAlgorithm         Reason = "weak_algorithm"
	NoSubject             Reason = "no_subject"
	NoAudience            Reason = "no_audience"
	WrongAudience         Reason = "wrong_audience"
	UnknownCondition      Reason = "unknown_condition"
	NotYetValid           Reason = "not_yet_valid"
	Expired               Reason = "expired"
	NoExpiry              Reason = "no_expiry"
	LifetimeTooLong       Reason = "lifetime_too_long"
	NoBearerConfirmation  Reason = "no_bearer_confirmation" //nolint:gosec // A name, not a credential.
	WrongRecipient        Reason = "wrong_recipient"
	WrongAddress          Reason = "wrong_address"
)

// concealed is all that a caller learns between decryption and a good
// signature. More would list the trusted issuers, or make a padding oracle.
const concealed = "the assertion could not be verified"

// messages holds what the sender may be told. A reason without one is concealed.
var messages = map[Reason]string{
	BadXML:  "the assertion is not well-formed XML",
	Doctype: "the assertion has a DOCTYPE, which is not allowed",
	UnboundPrefix: "the assertion uses an unbound namespace prefix; " +
		"copy the declarations that it inherited from its Response",
	Deflated:            "the assertion is deflated or otherwise compressed; encode the XML itself",
	LimitExceeded:       "the assertion exceeds a limit on its size or complexity",
	NotAnAssertion:      "the document is not a SAML 2.0 Assertion",
	UnsupportedVersion:  "only SAML 2.0 is supported, not SAML 1.1 or any other version",
	ResponseNotAccepted: "this is a whole SAML Response; send the Assertion inside it",
	BadResponse:         "the SAML Response must be successful and hold exactly one assertion",
	OnlyResponseSigned:  "the Response is signed but its assertion is not; the assertion itself must be signed",
	MalformedAssertion:  "the assertion is not valid SAML 2.0",
	MalformedEncryption: "the encrypted element is malformed",
	UnsupportedEncryption: "the encryption is not accepted; " +
		"use AES-GCM with RSA-OAEP, not AES-CBC or RSA 1.5 (rsa-1_5)",
	Unsigned:             "the assertion is not signed",
	MalformedSignature:   "the signature must be enveloped, with one Reference, to the ID of what it signs",
	UnsupportedAlgorithm: "the signature uses an unsupported algorithm or transform",
	KeysUnavailable:      "the keys of the issuer are not available at the moment",
	WeakAlgorithm:        "the signature uses SHA-1 or a short RSA key, which is not accepted",
	NoSubject:            "the assertion names no subject",
	NoAudience:           "the assertion has no audience restriction",
	WrongAudience:        "the audience of the assertion is not this server",
	UnknownCondition:     "the assertion has a condition that is not understood",
	NotYetValid:          "the assertion is not yet valid",
	Expired:              "the assertion has expired",
	NoExpiry:             "the assertion or its confirmation has no expiry (NotOnOrAfter)",
	LifetimeTooLong:      "the assertion expires too far in the future",
	NoBearerConfirmation: "the assertion has no bearer subject confirmation",
	WrongRecipient:       "the recipient of the assertion is not this token endpoint",
	WrongAddress:         "the assertion was issued for another client address",
}

// Refusal says why an assertion was not accepted. Only its Message is for the
// sender. Reason, Detail and the text of Error may tell of a plaintext.
type Refusal struct {
	Reason Reason
	// Detail is for the operator: what was expected, what came, the likely fix.
	// It may quote short parts of the document, but never the subject.
	Detail string
	// Message is what the sender may be told.
	Message string
	// Secret means that Detail must not reach the sender even for debugging,
	// because it describes what a private key decrypted.
	Secret bool
}

func (r *Refusal) Error() string { return string(r.Reason) + ": " + r.Detail }

func refuse(reason Reason, format string, args ...any) *Refusal {
	// Parser errors quote names of any length.
	const maxDetail = 1000
	detail := phrase.Cut(fmt.Sprintf(format, args...), maxDetail)
	message, public := messages[reason]
	if !public {
		message = concealed
	}
	return &Refusal{Reason: reason, Detail: detail, Message: message}
}

// refusalOf names the cause of an error from the XML packages.
func refusalOf(err error, otherwise Reason) *Refusal {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal
	}
	switch {
	case errors.Is(err, xmltree.ErrLimit):
		return refuse(LimitExceeded, "%v", err)
	case errors.Is(err, xmltree.ErrDoctype):
		return refuse(Doctype, "%v", err)
	case errors.Is(err, xmltree.ErrUnbound):
		return refuse(UnboundPrefix, "%v; %s", err, hint.CutOut)
	case errors.Is(err, xmlsig.ErrUnsigned):
		return refuse(Unsigned, "the Assertion has no Signature of its own; have the IdP sign assertions")
	case errors.Is(err, xmlsig.ErrAlgorithm):
		return refuse(UnsupportedAlgorithm, "%v", err)
	case errors.Is(err, xmlenc.ErrAlgorithm):
		return refuse(UnsupportedEncryption, "%v", err)
	}
	return refuse(otherwise, "%v", err)
}
