package xmltree

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

var declaredEncoding = regexp.MustCompile(`^<\?xml\s[^>]{0,64}?encoding\s*=\s*["']([^"']{1,40})["']`)

// Unicode returns text as UTF-8 without a byte-order mark, if it is marked as
// UTF-8 or is UTF-16 that begins with a mark or an ASCII character. Anything
// else comes back unchanged, with marked false.
func Unicode(text []byte) (decoded []byte, marked bool, err error) {
	if rest, ok := bytes.CutPrefix(text, []byte("\xef\xbb\xbf")); ok {
		return rest, true, nil
	}
	if len(text) < 2 {
		return text, false, nil
	}
	var order binary.ByteOrder
	switch {
	case text[0] == 0xff && text[1] == 0xfe, text[0] != 0 && text[1] == 0:
		order = binary.LittleEndian
	case text[0] == 0xfe && text[1] == 0xff, text[0] == 0 && text[1] != 0:
		order = binary.BigEndian
	default:
		return text, false, nil
	}
	if len(text)%2 != 0 {
		return nil, true, errors.New("the UTF-16 text ends in half a character")
	}
	units := make([]uint16, len(text)/2)
	for i := range units {
		units[i] = order.Uint16(text[2*i:])
	}
	return []byte(strings.TrimPrefix(string(utf16.Decode(units)), "\ufeff")), true, nil
}

// normalize does what XML 1.0 asks for before parsing (§2.11, §4.3.3): the
// result is UTF-8 with LF for every line ending. The input is not modified.
func normalize(doc []byte) ([]byte, error) {
	doc, marked, err := Unicode(doc)
	if err != nil {
		return nil, err
	}
	doc = bytes.TrimLeft(doc, whitespace)
	if !marked {
		if doc, err = fromDeclared(doc); err != nil {
			return nil, err
		}
	}
	if !utf8.Valid(doc) {
		return nil, errors.New("the text is not UTF-8, and its XML declaration names no other encoding")
	}
	if bytes.IndexByte(doc, '\r') >= 0 {
		doc = bytes.ReplaceAll(doc, []byte("\r\n"), []byte("\n"))
		doc = bytes.ReplaceAll(doc, []byte("\r"), []byte("\n"))
	}
	return doc, nil
}

func fromDeclared(doc []byte) ([]byte, error) {
	if !bytes.HasPrefix(doc, []byte("<?xml")) {
		return doc, nil
	}
	match := declaredEncoding.FindSubmatch(doc[:min(len(doc), 128)])
	if match == nil {
		return doc, nil
	}
	switch name := strings.ToLower(string(match[1])); name {
	case "utf-8", "utf8", "us-ascii", "ascii":
		return doc, nil
	case "utf-16", "utf-16le", "utf-16be":
		// .NET declares the encoding of its strings, then saves them as UTF-8.
		return doc, nil
	case "iso-8859-1", "iso_8859-1", "latin1", "latin-1":
		return charmap.ISO8859_1.NewDecoder().Bytes(doc)
	case "windows-1252", "cp1252":
		return charmap.Windows1252.NewDecoder().Bytes(doc)
	default:
		return nil, fmt.Errorf("the encoding %q is not supported; use UTF-8", name)
	}
}
