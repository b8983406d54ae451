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
	runes := utf16.Decode(units)
	if !slices.Equal(utf16.Encode(runes), units) {
		return nil, true, errors.New("the UTF-16 text holds half a character")
	}
	return []byte(strings.TrimPrefix(string(runes), "\ufeff")), true, nil
}

// readDeclaration returns the length of the XML declaration that text begins
// with, and its encoding in small letters. A malformed one counts as none, and is
// refused by the scanner.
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

// decode returns a document as UTF-8 with only allowed characters (§4.3.3). It
// goes by a byte-order mark, and says so if the declaration contradicts that.
func decode(doc []byte) (text string, contradiction, err error) {
	decoded, marked, err := Unicode(doc)
	if err != nil {
		return "", nil, err
	}
	text = unsafe.String(unsafe.SliceData(decoded), len(decoded)) //nolint:gosec // Only read; a copy would double the memory for an aggregate.
	_, declared := readDeclaration(strings.TrimLeft(text, whitespace))
	if marked {
		contradiction = checkMark(doc, declared)
	} else if text, err = fromDeclared(text, declared); err != nil {
		return "", nil, err
	}
	return text, contradiction, checkCharacters(text)
}

func checkMark(doc []byte, declared string) error {
	marked := "UTF-16"
	switch {
	case declared == "" || isUTF16(declared), doc[0] == 0xef && isUTF8(declared):
		return nil
	case doc[0] == 0xef:
		marked = "UTF-8"
	case doc[0] != 0xfe && doc[0] != 0xff: // UTF-16 without a mark
		return nil
	}
	return fmt.Errorf("the byte-order mark says %s, but the XML declaration says %.40q; was it saved in another encoding?", marked, declared)
}

func isUTF8(name string) bool {
	return name == "utf-8" || name == "utf8" || name == "us-ascii" || name == "ascii"
}

// isUTF16 is no proof: .NET declares the encoding of its strings, then saves them as UTF-8.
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
