package hint

import (
	"bytes"
	"compress/flate"
	"encoding/base64"
	"io"
	"strings"
)

// Encoding names what was done to a document that is not XML, or is empty.
func Encoding(document []byte) string {
	start := string(bytes.TrimLeft(document[:min(len(document), 64)], "\xef\xbb\xbf \t\r\n\""))
	standard := strings.NewReplacer("-", "+", "_", "/").Replace(start[:min(len(start), 8)])
	decoded, _ := base64.RawStdEncoding.DecodeString(standard)
	lower := strings.ToLower(start)
	switch {
	case beginsAsXML(decoded):
		return "the assertion is base64-encoded twice; encode the XML itself, once"
	case strings.HasPrefix(lower, "%3c"), strings.HasPrefix(lower, "%ef%bb%bf"):
		return "the assertion was percent-encoded before its base64; encode the XML itself"
	case strings.HasPrefix(lower, "&lt;"):
		return "the assertion was HTML-escaped before its base64; encode the XML itself"
	}
	return ""
}

// IsCompressed recognises gzip, zlib and raw DEFLATE, inflating a few bytes at most.
func IsCompressed(document []byte) bool {
	const zlibHeader = 2
	if bytes.HasPrefix(document, []byte("\x1f\x8b")) || inflatesToXML(document) {
		return true
	}
	return len(document) > zlibHeader && inflatesToXML(document[zlibHeader:])
}

func inflatesToXML(data []byte) bool {
	start := make([]byte, 8)
	_, err := io.ReadFull(flate.NewReader(bytes.NewReader(data)), start)
	return err == nil && beginsAsXML(start)
}

func beginsAsXML(start []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(start, "\xef\xbb\xbf\xff\xfe\x00 \t\r\n"), []byte("<"))
}
