package validate

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"io"
	"strings"
)

// wronglyEncoded names what was done to a document that is not XML, or is nil.
// None of it is a secret, so the sender is told too.
func wronglyEncoded(document []byte) *Refusal {
	told := func(cause string) *Refusal {
		refusal := refuse(BadXML, "%s", cause)
		refusal.Message = cause
		return refusal
	}
	start := string(bytes.TrimLeft(document[:min(len(document), 64)], "\xef\xbb\xbf \t\r\n\""))
	inner, _ := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(start[:min(len(start), 8)]))
	switch lower := strings.ToLower(start); {
	case compressed(document):
		return refuse(Deflated, "the document is compressed, as for SAML's redirect binding; send the XML itself")
	case beginsAsXML(inner):
		return told("the assertion is base64-encoded twice; encode the XML itself, once")
	case strings.HasPrefix(lower, "%3c"), strings.HasPrefix(lower, "%ef%bb%bf"):
		return told("the assertion was percent-encoded before its base64; encode the XML itself")
	case strings.HasPrefix(lower, "&lt;"):
		return told("the assertion was HTML-escaped before its base64; encode the XML itself")
	}
	return nil
}

func beginsAsXML(start []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(start, "\xef\xbb\xbf\xff\xfe\x00 \t\r\n"), []byte("<"))
}

// compressed recognises gzip, zlib and raw DEFLATE, inflating a few bytes at most.
func compressed(document []byte) bool {
	inflates := func(data []byte) bool {
		start := make([]byte, 8)
		_, err := io.ReadFull(flate.NewReader(bytes.NewReader(data)), start)
		return err == nil && beginsAsXML(start)
	}
	return bytes.HasPrefix(document, []byte("\x1f\x8b")) || inflates(document) || len(document) > 2 && inflates(document[2:])
}
