package keyfile

import "encoding/asn1"

// pkcs7Certificates returns the certificates of a SignedData (RFC 2315 §9.1), as
// a .p7b file has them. isPKCS7 says whether der is PKCS#7 at all.
func pkcs7Certificates(der []byte) (certificates [][]byte, isPKCS7 bool) {
	var content struct {
		Type       asn1.ObjectIdentifier
		SignedData struct {
			Version          int
			Digests, Content asn1.RawValue
			Certificates     asn1.RawValue `asn1:"optional,tag:0"`
		} `asn1:"explicit,tag:0"`
	}
	signedData := asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 7, 2}
	_, err := asn1.Unmarshal(der, &content)
	if err != nil || !content.Type.Equal(signedData) {
		return nil, false
	}
	for rest := content.SignedData.Certificates.Bytes; len(rest) > 0; {
		var certificate asn1.RawValue
		rest, err = asn1.Unmarshal(rest, &certificate)
		if err != nil {
			return nil, true
		}
		certificates = append(certificates, certificate.FullBytes)
	}
	return certificates, true
}
