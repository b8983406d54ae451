// Package hint has the words with which the verifier explains a verdict that it
// has already made. It returns text and guesses, sees no tree and no trust, and so
// cannot change that verdict. A security review may skip it.
package hint

import (
	"fmt"
	"strings"
)

// The likely causes of a signature that does not hold.
const (
	Changed  = "the assertion was changed after signing; was it reformatted?"
	DER      = "the ECDSA signature is in ASN.1 DER, but XML Signature wants r and s joined; fix the signer"
	WrongMAC = "the MAC fits no `hmac_secret` of this issuer; " +
		"the secret differs, or the assertion was changed after signing"
	NoCertificate = "the signature fits no key of this issuer and names no certificate; " +
		"it is by another key, or was changed after signing"
)

// CutOut is the likely cause of an unbound prefix.
const CutOut = "was the assertion cut out of a Response without the declarations that it inherits? " +
	"Copy them to it, or send the whole Response and add `accept response`"

// OtherCertificate is for a signature that names a certificate which is not the issuer's.
func OtherCertificate(fingerprint [32]byte) string {
	return fmt.Sprintf("signed by a certificate that is not configured (SHA-256 %x); "+
		"if the IdP confirms that fingerprint, add it to `certificate`", fingerprint)
}

// SHA1 says where a signature uses SHA-1. Libraries set the two algorithms apart.
func SHA1(inSignature, inDigest bool) string {
	switch {
	case inSignature && inDigest:
		return "both the SignatureMethod and the DigestMethod use SHA-1"
	case inSignature:
		return "the SignatureMethod uses SHA-1, though the DigestMethod does not"
	}
	return "the DigestMethod uses SHA-1, though the SignatureMethod does not"
}

// Inclusive extends the detail of a bad signature that covers the namespaces around
// its assertion. wrapped is whether the assertion came in a Response, or encrypted.
func Inclusive(detail string, wrapped bool) string {
	joint := "; "
	if strings.HasSuffix(detail, "?") {
		joint = " Also, "
	}
	breaks := detail + joint + "its canonicalization is inclusive, which breaks if the assertion is "
	if wrapped {
		return breaks + "put into a Response or an EncryptedAssertion after signing, " +
			"or taken out of one, so have the IdP use exclusive canonicalization"
	}
	return breaks + "cut out of its Response, so send the whole Response and add `accept response`"
}

// Response says what to do about a whole Response that is not accepted.
func Response(onlyOuterSignature bool) string {
	if onlyOuterSignature {
		return "add `accept signed_response` to the issuer, or `accept response` if the IdP signs the assertion too"
	}
	return "send only its Assertion, or add `accept response` to the issuer"
}

// Restrictions adds to the detail of one AudienceRestriction among several.
func Restrictions(detail string, number, count int) string {
	return fmt.Sprintf("every AudienceRestriction must name this server, and number %d of %d does not, "+
		"so have the IdP put all its Audiences in one restriction; there, %s", number, count, detail)
}
