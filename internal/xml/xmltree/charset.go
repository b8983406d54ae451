package xmltree

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
	"unsafe"

	"golang.org/x/text/encoding/charmap"
)

// maxDeclaration is in bytes. A declaration with all three parts has about 60.
const maxDeclaration = 1024

// declaration is XMLDecl [23], with [24] to [26], [32], [80] and [81].
var declaration = regexp.MustCompile(strings.NewReplacer("S", `[ \t\r\n]`, "NAME", `[A-Za-z][A-Za-z0-9._-]*`).Replace(
	`^<\?xmlS+versionS*=S*(?:"1\.[0-9]+"|'1\.[0-9]+')` +
		`(?:S+encodingS*=S*(?:"(NAME)"|'(NAME)'))?` +
		`(?:S+standaloneS*=S*(?:"(?:yes|no)"|'(?:yes|no)'))?S*\?>`))

// Unicode returns text as UTF-8 without a byte-order mark, if it is marked as
// UTF-8 or is UTF-16 that begins with a mark or an ASCII character. Anything
// else comes back unchanged, with marked false.
func Unicode(text []byte) (decoded []byte, marked bool, err error) {
	rest, hasUTF8Mark := bytes.CutPrefix(text, []byte("\xef\xbb\xbf"))
	if hasUTF8Mark {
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
	runes := utf16.Decode(units)
	if !slices.Equal(utf16.Encode(runes), units) {
		return nil, true, errors.New("the UTF-16 text holds half a character")
	}
	return []byte(strings.TrimPrefix(string(runes), "\ufeff")), true, nil
}

// readDeclaration returns the length of the XML declaration that text begins
// with, and its encoding in small letters. A malformed declaration counts as none
// here; the scanner then refuses it as a processing instruction named xml.
func readDeclaration(text string) (length int, encoding string) {
	if !strings.HasPrefix(text, "<?xml") {
		return 0, ""
	}
	match := declaration.FindStringSubmatch(text[:min(len(text), maxDeclaration)])
	if match == nil {
		return 0, ""
	}
	return len(match[0]), strings.ToLower(match[1] + match[2])
}

// decode returns a document as UTF-8 with only allowed characters (§4.3.3). A
// byte-order mark overrules the XML declaration. If the two disagree, decode
// returns the contradiction beside the text, for the caller to refuse or ignore.
func decode(doc []byte) (text string, contradiction, err error) {
	decoded, marked, err := Unicode(doc)
	if err != nil {
		return "", nil, err
	}
	//nolint:gosec // The bytes are only read, and a copy would double the memory for an aggregate.
	text = unsafe.String(unsafe.SliceData(decoded), len(decoded))
	_, declared := readDeclaration(strings.TrimLeft(text, whitespace))
	if marked {
		return text, checkMark(doc, declared), checkCharacters(text)
	}
	text, err = fromDeclared(text, declared)
	if err != nil {
		return "", nil, err
	}
	return text, nil, checkCharacters(text)
}

// checkMark compares the byte-order mark of doc with the encoding that doc declares.
func checkMark(doc []byte, declared string) error {
	if declared == "" || isUTF16(declared) {
		return nil
	}
	var marked string
	switch doc[0] {
	case 0xef:
		if isUTF8(declared) {
			return nil
		}
		marked = "UTF-8"
	case 0xfe, 0xff:
		marked = "UTF-16"
	default: // UTF-16 without a mark
		return nil
	}
	return fmt.Errorf("the byte-order mark says %s, but the XML declaration says %.40q; "+
		"was it saved in another encoding?", marked, declared)
}

func isUTF8(name string) bool {
	return name == "utf-8" || name == "utf8" || name == "us-ascii" || name == "ascii"
}

// isUTF16 reports whether a declaration names UTF-16. The document may be UTF-8 all
// the same: .NET declares the encoding of its strings, then saves them as UTF-8.
func isUTF16(name string) bool { return name == "utf-16" || name == "utf-16le" || name == "utf-16be" }

func fromDeclared(text, name string) (string, error) {
	if name == "" || isUTF8(name) || isUTF16(name) {
		return text, nil
	}
	switch name {
	case "iso-8859-1", "iso_8859-1", "latin1", "latin-1":
		return charmap.ISO8859_1.NewDecoder().String(text)
	case "windows-1252", "cp1252":
		decoded, err := charmap.Windows1252.NewDecoder().String(text)
		if strings.Contains(decoded, "\ufffd") {
			return "", errors.New("the text holds a byte that Windows-1252 lacks; is it UTF-8?")
		}
		return decoded, err
	}
	return "", fmt.Errorf("the encoding %.40q is not supported; use UTF-8", name)
}
