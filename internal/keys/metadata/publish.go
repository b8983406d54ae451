package metadata

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"math/big"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlsig"
)

// ServiceProvider writes our metadata, for an IdP's administrator to import.
// IdPs take the Recipient from an AssertionConsumerService, so each token
// endpoint is listed as such a service. certificates are those to encrypt to, in DER.
func ServiceProvider(entityID string, tokenEndpoints []string, certificates [][]byte) ([]byte, error) {
	document := etree.NewDocument()
	document.CreateProcInst("xml", `version="1.0" encoding="UTF-8"`)
	entity := document.CreateElement("md:EntityDescriptor")
	entity.CreateAttr("xmlns:md", namespace)
	entity.CreateAttr("xmlns:ds", xmlsig.Namespace)
	entity.CreateAttr("entityID", entityID)
	role := entity.CreateElement("md:SPSSODescriptor")
	role.CreateAttr("protocolSupportEnumeration", protocol)
	role.CreateAttr("WantAssertionsSigned", "true")
	for _, der := range certificates {
		descriptor := role.CreateElement("md:KeyDescriptor")
		descriptor.CreateAttr("use", "encryption")
		descriptor.CreateElement("ds:KeyInfo").CreateElement("ds:X509Data").CreateElement("ds:X509Certificate").
			SetText(base64.StdEncoding.EncodeToString(der))
		for _, algorithm := range []string{
			"http://www.w3.org/2009/xmlenc11#aes256-gcm", "http://www.w3.org/2009/xmlenc11#aes128-gcm",
			"http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p", "http://www.w3.org/2009/xmlenc11#rsa-oaep",
		} {
			descriptor.CreateElement("md:EncryptionMethod").CreateAttr("Algorithm", algorithm)
		}
	}
	for index, endpoint := range tokenEndpoints {
		service := role.CreateElement("md:AssertionConsumerService")
		service.CreateAttr("Binding", "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST")
		service.CreateAttr("Location", endpoint)
		service.CreateAttr("index", strconv.Itoa(index))
	}
	document.Indent(2)
	return document.WriteToBytes()
}

// Container wraps a key that came without a certificate. The same key always
// gives the same bytes, on every node and after every restart.
func Container(key *rsa.PrivateKey) ([]byte, error) {
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: "caddy-saml-bearer encryption"},
		NotBefore:    time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC),
		NotAfter:     time.Date(2049, 12, 31, 0, 0, 0, 0, time.UTC),
		KeyUsage:     x509.KeyUsageKeyEncipherment | x509.KeyUsageDataEncipherment,
	}
	return x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
}
