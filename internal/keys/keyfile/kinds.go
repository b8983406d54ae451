package keyfile

import (
	"bytes"
	"errors"
	"regexp"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// The files that people have in place of a key or certificate, each with its fix.
var (
	errPassphrase = errors.New("the key has a passphrase; remove it with `openssl pkey -in FILE -out NEW`")
	errPKCS12     = errors.New("this is a PKCS#12 file (.pfx, .p12); " +
		"convert it with `openssl pkcs12 -in FILE -nodes -out NEW.pem`, " +
		"adding -nokeys for only the certificate, and -legacy if it is old")
	errKeystore = errors.New("this is a Java keystore; " +
		"get its certificate with `keytool -exportcert -rfc -keystore FILE -alias NAME`, " +
		"or its key with `keytool -importkeystore -srckeystore FILE -destkeystore NEW.p12` " +
		"and then `openssl pkcs12 -in NEW.p12 -nodes -out NEW.pem`")
	errPKCS7 = errors.New("its PKCS#7 cannot be read; " +
		"convert it with `openssl pkcs7 -print_certs -inform DER -in FILE -out NEW.pem`")

	webPage = regexp.MustCompile(`(?i)<!doctype html|<html[\s/>]`)
)

// The bytes of ASN.1 by which a file's parts are recognised.
const (
	tagInteger  = 0x02
	tagOID      = 0x06
	tagSequence = 0x30
	// longForm plus n says that n bytes of length follow. In BER, longForm alone is an open length.
	longForm = 0x80
)

// isPKCS12 recognises a SEQUENCE that begins with the version 3, in DER or BER.
func isPKCS12(data []byte) bool {
	if len(data) < 9 || data[0] != tagSequence {
		return false
	}
	lengthBytes := int(data[1]) - longForm
	if lengthBytes < 0 || lengthBytes > 4 {
		return false
	}
	return bytes.HasPrefix(data[2+lengthBytes:], []byte{tagInteger, 1, 3})
}

// beginsLikeDER reports whether data begins as a certificate, PKCS#7 or an RSA key does.
func beginsLikeDER(data []byte) bool {
	if len(data) < 5 || data[0] != tagSequence || data[1] != longForm+2 {
		return false
	}
	firstTag := data[4]
	return firstTag == tagSequence || firstTag == tagOID || firstTag == tagInteger
}

// unreadable names the container or the damaged DER that data begins with, or is
// nil. Good DER would be called damaged too, so callers try knownValue first.
func unreadable(data []byte) error {
	switch {
	case isPKCS12(data):
		return errPKCS12
	case bytes.HasPrefix(data, []byte("\xfe\xed\xfe\xed")), bytes.HasPrefix(data, []byte("\xce\xce\xce\xce")):
		return errKeystore
	case bytes.HasPrefix(data, []byte("\x30\x80\x06")):
		return errPKCS7
	case beginsLikeDER(data):
		return errors.New("a part in DER is damaged or cut short; was it copied as text?")
	}
	return nil
}

// IsMarkup reports whether a file begins as XML and HTML do, or as a browser shows XML.
func IsMarkup(file []byte) bool {
	text := strings.TrimSpace(start(file))
	return strings.HasPrefix(text, "<") || strings.HasPrefix(text, xmltree.BrowserBanner)
}

// IsWebPage reports whether a file is HTML, as when a download led to a login.
func IsWebPage(file []byte) bool { return IsMarkup(file) && webPage.MatchString(start(file)) }

// IsEmpty reports whether a file has nothing but white space.
func IsEmpty(file []byte) bool { return len(file) < startSize && strings.TrimSpace(start(file)) == "" }

const startSize = 4096

func start(file []byte) string { return toASCII.Replace(string(file[:min(len(file), startSize)])) }

// whatItIs is the error for a file with no part that can be read.
func whatItIs(file []byte, unread []error) error {
	switch {
	case IsEmpty(file):
		return errors.New("the file is empty")
	case IsWebPage(file):
		return errors.New("this is a web page (HTML), not a key or certificate; did the download need a login?")
	case IsMarkup(file):
		return errors.New("this is XML, not a key or certificate; for SAML metadata write `metadata`")
	case unread != nil:
		return unread[0]
	}
	return errors.New("this is neither PEM, DER nor base64")
}
