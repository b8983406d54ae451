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
	label string // "" if the part had no PEM armour
	der   []byte
	// appended is false for the first value of a PEM block, and for the first value of
	// a file without PEM. Every other part is appended.
	appended bool
}

func (p part) private() bool { return strings.HasSuffix(p.label, "PRIVATE KEY") }

// parts holds the parts of a file in order, and an error for each part that could not be read.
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
	if !armoured {
		all.found[0].appended = false
	}
	return all, nil
}

// fromUTF16 decodes a file that is UTF-16 throughout. If DER or UTF-8 was appended
// to such a file, decoding yields many foreign characters, and the file is left as it is.
func fromUTF16(file []byte) []byte {
	const few = 32
	decoded, marked, err := xmltree.Unicode(file)
	if err != nil || !marked {
		return file
	}
	foreign := bytes.Map(func(r rune) rune {
		if r < utf8.RuneSelf || unicode.IsSpace(r) {
			return -1
		}
		return '?'
	}, decoded)
	if len(foreign) > few {
		return file
	}
	return decoded
}

// plainText returns data as text whose only white space is line feeds and ASCII's space.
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

// addBinary takes what data begins with, and returns the rest. A container that
// cannot be read is skipped up to the next PEM block. A search inside the container
// would find the certificates of authorities, and trust them as signers.
func (all *parts) addBinary(data []byte) (rest []byte) {
	der := knownValue(data)
	if der != nil {
		all.found = append(all.found, part{der: der, appended: true})
		return data[len(der):]
	}
	if len(data) > 0 {
		all.unread = append(all.unread, unreadable(data))
	}
	next := bytes.Index(data, []byte(beginMark))
	if next > 0 {
		return data[next:]
	}
	return nil
}

// knownValue returns the key, certificate or container that data begins with, or nil.
func knownValue(data []byte) []byte {
	if len(data) == 0 || data[0] != tagSequence {
		return nil
	}
	var outer asn1.RawValue
	if _, err := asn1.Unmarshal(data, &outer); err != nil {
		return nil
	}
	// A digit 0 in text also looks like a short SEQUENCE, so a short value must parse as a key.
	if isLongSequence(outer.Bytes) || isKey(outer.FullBytes) {
		return outer.FullBytes
	}
	return nil
}

// isLongSequence reports whether the content of a SEQUENCE has a length in the long
// form, begins with a value of ASN.1, and does not reach over a PEM block.
func isLongSequence(content []byte) bool {
	if len(content) < longForm {
		return false
	}
	var first asn1.RawValue
	if _, err := asn1.Unmarshal(content, &first); err != nil {
		return false
	}
	return first.Class == asn1.ClassUniversal && !bytes.Contains(content, []byte(beginMark))
}

func isKey(der []byte) bool {
	_, err := parseBareKey(der)
	return err == nil || parsePrivate(der) != nil
}

func (all *parts) addText(text string) error {
	matches := pemBlock.FindAllStringSubmatchIndex(text, -1)
	if len(matches) != strings.Count(text, beginMark) {
		return errors.New("a PEM block has no END line; was the file cut short?")
	}
	end := 0
	for _, m := range matches {
		all.addBare(text[end:m[0]])
		label := text[m[2]:m[3]]
		body := text[m[4]:m[5]]
		if err := all.addBlock(label, body); err != nil {
			return err
		}
		end = m[1]
	}
	all.addBare(text[end:])
	return nil
}

// addBlock takes the values of a PEM block. People paste several values into one block.
func (all *parts) addBlock(label, body string) error {
	if label == "ENCRYPTED PRIVATE KEY" || strings.Contains(body, ",ENCRYPTED") {
		return errPassphrase
	}
	if strings.TrimSpace(body) == "" {
		return fmt.Errorf("its %s block is empty", label)
	}
	appended := false
	isPadding := func(r rune) bool { return r == '=' }
	for encoded := range strings.FieldsFuncSeq(withoutSpace(body), isPadding) {
		data, err := base64.RawStdEncoding.DecodeString(encoded)
		if err != nil {
			return fmt.Errorf("its %s block is not base64", label)
		}
		for len(data) > 0 {
			der := knownValue(data)
			if der == nil {
				der = data
			}
			// In a TRUSTED CERTIFICATE, OpenSSL's own trust settings follow the certificate.
			isTrustSettings := appended && label == "TRUSTED CERTIFICATE"
			if !isTrustSettings {
				all.found = append(all.found, part{label: label, der: der, appended: appended})
			}
			data = data[len(der):]
			appended = true
		}
	}
	return nil
}
