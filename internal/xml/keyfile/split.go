package keyfile

import (
	"bytes"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var (
	// pemBlock is laxer than encoding/pem, which skips without a word a block that
	// was indented or joined into one line.
	pemBlock = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 #]+)-----(.*?)-----END [A-Z0-9 #]+-----`)
	// Only ASCII matters in the text, so this reads UTF-8, UTF-16 and any mix of them.
	toASCII = strings.NewReplacer("\x00", "", "\xef\xbb\xbf", "", "\xff\xfe", "", "\xfe\xff", "", "\xc2\xa0", " ")
	// unescape is for text that was copied out of JSON or an environment file.
	unescape  = strings.NewReplacer(`\r`, "\n", `\n`, "\n", `\/`, "/", "\r", "\n")
	base64Run = regexp.MustCompile(`^[A-Za-z0-9+/\s]*`)
	// keyLike is the base64 of a long ASN.1 SEQUENCE.
	keyLike = regexp.MustCompile(`MI[A-Za-z0-9+/]{40}`)
	// endLine follows a block that someone has switched off by changing its first line.
	endLine = regexp.MustCompile(`^[=\s]*[^\n]*(?:--[^\n]*END|END[^\n]*--)`)
)

// part is one ASN.1 value of a file.
type part struct {
	label string // "" if it had no PEM armour
	der   []byte
	// appended is whether it is neither a PEM block nor all that the file begins with.
	appended bool
}

func (p part) private() bool { return strings.HasSuffix(p.label, "PRIVATE KEY") }

// parts are those of a file, in order, and what could not be read.
type parts struct {
	found  []part
	unread []error
}

// split finds DER, PEM and bare base64 in any order.
func split(file []byte) (parts, error) {
	if err := checkKind(file); err != nil {
		return parts{}, err
	}
	var all parts
	for rest := file; len(rest) > 0; {
		text, der, after := cutAtDER(rest)
		if err := all.addText(unescape.Replace(toASCII.Replace(string(text)))); err != nil {
			return parts{}, err
		}
		if rest = after; der != nil {
			all.found = append(all.found, part{der: der, appended: true})
		}
	}
	if all.found == nil {
		return parts{}, whatItIs(file, all.unread)
	}
	if !bytes.Contains(bytes.ReplaceAll(file, []byte{0}, nil), []byte("-----BEGIN")) {
		all.found[0].appended = false
	}
	return all, nil
}

// cutAtDER cuts data around the first value that we know.
func cutAtDER(data []byte) (before, der, after []byte) {
	for i := range data {
		if der := knownValue(data[i:]); der != nil {
			return data[:i], der, data[i+len(der):]
		}
	}
	return data, nil, nil
}

// knownValue returns the key, certificate or container that data begins with, or nil.
func knownValue(data []byte) []byte {
	var outer, first asn1.RawValue
	if len(data) == 0 || data[0] != 0x30 {
		return nil
	}
	if _, err := asn1.Unmarshal(data, &outer); err != nil {
		return nil
	}
	_, err := asn1.Unmarshal(outer.Bytes, &first)
	// A digit 0 in text also looks like a short SEQUENCE, so that must parse as a key.
	long := len(outer.Bytes) > 0x7f && err == nil && first.Class == asn1.ClassUniversal
	if _, err := parseBareKey(outer.FullBytes); long || err == nil || parsePrivate(outer.FullBytes) != nil {
		return outer.FullBytes
	}
	return nil
}

func (all *parts) addText(text string) error {
	matches := pemBlock.FindAllStringSubmatchIndex(text, -1)
	if len(matches) != strings.Count(text, "-----BEGIN") {
		return errors.New("a PEM block has no END line; was the file cut short?")
	}
	end := 0
	for _, m := range matches {
		all.addBare(text[end:m[0]])
		if err := all.addBlock(text[m[2]:m[3]], text[m[4]:m[5]]); err != nil {
			return err
		}
		end = m[1]
	}
	all.addBare(text[end:])
	return nil
}

// addBlock also takes several values within one armour.
func (all *parts) addBlock(label, body string) error {
	if label == "ENCRYPTED PRIVATE KEY" || strings.Contains(body, ",ENCRYPTED") {
		return errPassphrase
	}
	appended := false
	for encoded := range strings.FieldsFuncSeq(strings.Join(strings.Fields(body), ""), func(r rune) bool { return r == '=' }) {
		data, err := base64.RawStdEncoding.DecodeString(encoded)
		if err != nil {
			return fmt.Errorf("its %s block is not base64", label)
		}
		for ; len(data) > 0; appended = true {
			der := knownValue(data)
			if der == nil {
				der = data
			}
			// OpenSSL's own trust settings follow such a certificate.
			if data = data[len(der):]; !appended || label != "TRUSTED CERTIFICATE" {
				all.found = append(all.found, part{label, der, appended})
			}
		}
	}
	return nil
}

// addBare takes base64 that begins a line. Other text is a remark, unless it
// looks like a key; after a # it always is.
func (all *parts) addBare(text string) {
	warned := false
	for text != "" {
		text = strings.TrimLeft(text, " \t\n=\"',")
		values, rest := decodeValues(text)
		line, next, _ := strings.Cut(text, "\n")
		switch {
		case values != nil && endLine.MatchString(rest):
			all.unread = append(all.unread, errors.New("a PEM block has no proper BEGIN line, so it is left out"))
		case values != nil:
			for _, der := range values {
				all.found = append(all.found, part{der: der, appended: true})
			}
		case !warned && !strings.HasPrefix(line, "#") && (keyLike.MatchString(line) || strings.Contains(line, "0\x82")):
			all.unread = append(all.unread, errors.New("a part looks like a certificate or key, but is damaged or cut short, or has other text on its line; it is left out"))
			warned = true
		}
		if text = rest; values == nil {
			text = next
		}
	}
}

// decodeValues returns the values whose base64 text begins with, and what follows.
func decodeValues(text string) (values [][]byte, rest string) {
	if !strings.HasPrefix(text, "M") { // as that of any SEQUENCE does
		return nil, text
	}
	digits := strings.Join(strings.Fields(base64Run.FindString(text)), "")
	if len(digits)%4 == 1 {
		digits = digits[:len(digits)-1] // of a remark that follows
	}
	data, _ := base64.RawStdEncoding.DecodeString(digits) // it has only the alphabet
	used := 0
	for der := knownValue(data); der != nil; der = knownValue(data[used:]) {
		values, used = append(values, der), used+len(der)
	}
	for left := base64.RawStdEncoding.EncodedLen(used); left > 0; text = text[1:] {
		if text[0] > ' ' {
			left--
		}
	}
	return values, text
}
