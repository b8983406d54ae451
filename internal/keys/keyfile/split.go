package keyfile

import (
	"bytes"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

var (
	// pemBlock is laxer than encoding/pem, which skips without a word a block that
	// was indented or joined into one line.
	pemBlock = regexp.MustCompile(`(?s)-----BEGIN ([A-Z0-9 #]+)-----(.*?)-----END [A-Z0-9 #]+-----`)
	// Only ASCII matters in the text, so this reads UTF-8, UTF-16 and any mix of them.
	toASCII = strings.NewReplacer("\x00", "", "\xef\xbb\xbf", "", "\xff\xfe", "", "\xfe\xff", "", "\r", "\n")
	// unescape is for text that was copied out of JSON or an environment file.
	unescape = strings.NewReplacer(`\r`, "\n", `\n`, "\n", `\/`, "/")
)

const beginMark = "-----BEGIN"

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
	file = fromUTF16(file)
	armoured := bytes.Contains(bytes.ReplaceAll(file, []byte{0}, nil), []byte(beginMark))
	var all parts
	for rest := file; len(rest) > 0; {
		text, binary := cutAtBinary(rest)
		if err := all.addText(plainText(text)); err != nil {
			return parts{}, err
		}
		rest = all.addBinary(binary)
	}
	if all.found == nil {
		return parts{}, whatItIs(file, all.unread)
	}
	all.found[0].appended = all.found[0].appended && armoured
	return all, nil
}

// fromUTF16 decodes a file that is UTF-16 throughout. Anything else that is
// appended to one would come out as many foreign characters.
func fromUTF16(file []byte) []byte {
	const few = 32
	decoded, marked, err := xmltree.Unicode(file)
	foreign := bytes.Map(func(r rune) rune {
		if r < utf8.RuneSelf || unicode.IsSpace(r) {
			return -1
		}
		return '?'
	}, decoded)
	if !marked || err != nil || len(foreign) > few {
		return file
	}
	return decoded
}

// plainText has only line feeds and ASCII's space for white space.
func plainText(data []byte) string {
	var text strings.Builder
	for line := range strings.Lines(toASCII.Replace(string(data))) {
		if !isComment(line) {
			line = unescape.Replace(line)
		}
		text.WriteString(line)
	}
	return strings.Map(func(r rune) rune {
		if r != '\n' && unicode.IsSpace(r) {
			return ' '
		}
		return r
	}, text.String())
}

func isComment(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), "#") }

// cutAtBinary cuts data before its first DER value or container.
func cutAtBinary(data []byte) (text, binary []byte) {
	for i := range data {
		if knownValue(data[i:]) != nil || unreadable(data[i:]) != nil {
			return data[:i], data[i:]
		}
	}
	return data, nil
}

// addBinary takes what data begins with, and returns the rest. It never looks
// inside what it cannot read, where it would find the wrong certificates.
func (all *parts) addBinary(data []byte) (rest []byte) {
	if der := knownValue(data); der != nil {
		all.found = append(all.found, part{der: der, appended: true})
		return data[len(der):]
	}
	if len(data) > 0 {
		all.unread = append(all.unread, unreadable(data))
	}
	if next := bytes.Index(data, []byte(beginMark)); next > 0 {
		return data[next:]
	}
	return nil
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
	long := len(outer.Bytes) > 0x7f && err == nil && first.Class == asn1.ClassUniversal && !bytes.Contains(outer.Bytes, []byte(beginMark))
	if _, err := parseBareKey(outer.FullBytes); long || err == nil || parsePrivate(outer.FullBytes) != nil {
		return outer.FullBytes
	}
	return nil
}

func (all *parts) addText(text string) error {
	matches := pemBlock.FindAllStringSubmatchIndex(text, -1)
	if len(matches) != strings.Count(text, beginMark) {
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
	if strings.TrimSpace(body) == "" {
		return fmt.Errorf("its %s block is empty", label)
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
