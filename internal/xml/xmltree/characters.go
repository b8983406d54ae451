package xmltree

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A number in brackets is that of a production in XML 1.0, fifth edition.

// isChar is Char [2].
func isChar(r rune) bool {
	return r == '\t' || r == '\n' || r == '\r' ||
		0x20 <= r && r <= 0xD7FF ||
		0xE000 <= r && r <= 0xFFFD ||
		0x10000 <= r && r <= 0x10FFFF
}

// isSpace is S [3].
func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\t' || c == '\r' }

// isNameStart is NameStartChar [4], less the colon.
func isNameStart(r rune) bool {
	return 'A' <= r && r <= 'Z' ||
		r == '_' ||
		'a' <= r && r <= 'z' ||
		0xC0 <= r && r <= 0x2FF && r != 0xD7 && r != 0xF7 ||
		0x370 <= r && r <= 0x1FFF && r != 0x37E ||
		r == 0x200C || r == 0x200D ||
		0x2070 <= r && r <= 0x218F ||
		0x2C00 <= r && r <= 0x2FEF ||
		0x3001 <= r && r <= 0xD7FF ||
		0xF900 <= r && r <= 0xFDCF ||
		0xFDF0 <= r && r <= 0xFFFD ||
		0x10000 <= r && r <= 0xEFFFF
}

// isNameRest is what NameChar [4a] adds to NameStartChar.
func isNameRest(r rune) bool {
	return r == '-' || r == '.' ||
		'0' <= r && r <= '9' ||
		r == 0xB7 ||
		0x300 <= r && r <= 0x36F ||
		r == 0x203F || r == 0x2040
}

// nameLength returns the bytes of the name, without a colon, that text begins with.
func nameLength(text string) int {
	for i, r := range text {
		// Most names are ASCII letters, and this test is quicker than isNameStart.
		isLetter := 'a' <= r|0x20 && r|0x20 <= 'z'
		if isLetter || isNameStart(r) {
			continue
		}
		if i == 0 || !isNameRest(r) {
			return i
		}
	}
	return len(text)
}

// checkCharacters requires UTF-8 in which each character is a Char.
func checkCharacters(text string) error {
	for i := 0; i < len(text); {
		if len(text)-i >= 8 && isPrintableASCII(text[i:i+8]) {
			i += 8
			continue
		}
		r, size := utf8.DecodeRuneInString(text[i:])
		if r == utf8.RuneError && size == 1 {
			return fmt.Errorf("the text is not UTF-8, and its XML declaration names no other encoding (%s)",
				position(text[:i]))
		}
		if !isChar(r) {
			return fmt.Errorf("the character %U is not allowed in XML (%s)", r, position(text[:i]))
		}
		i += size
	}
	return nil
}

// isPrintableASCII tests eight bytes at once. A byte from 0x80 up has its top bit
// set, and a byte below 0x20 gets its top bit set by the subtraction.
func isPrintableASCII(eight string) bool {
	word := binary.LittleEndian.Uint64([]byte(eight))
	return (word|(word-0x2020202020202020))&0x8080808080808080 == 0
}

// position gives a line and a column, from all the text before that place.
func position(before string) string {
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("line %d, column %d", strings.Count(before, "\n")+1, utf8.RuneCountInString(line)+1)
}

// withLineFeeds makes every line ending a line feed (§2.11).
func withLineFeeds(raw string) string {
	if strings.IndexByte(raw, '\r') < 0 {
		return raw
	}
	return strings.ReplaceAll(strings.ReplaceAll(raw, "\r\n", "\n"), "\r", "\n")
}

// attributeValue applies §3.3.3: a literal tab or line ending is a space, while
// a tab or line ending that is written as a reference stays.
func attributeValue(raw string) (string, error) {
	if strings.IndexByte(raw, '<') >= 0 {
		return "", errors.New("the value of an attribute holds a <, which must be written &lt;")
	}
	raw = withLineFeeds(raw)
	if strings.IndexByte(raw, '\n') >= 0 || strings.IndexByte(raw, '\t') >= 0 {
		raw = strings.ReplaceAll(strings.ReplaceAll(raw, "\n", " "), "\t", " ")
	}
	return resolveReferences(raw)
}

// resolveReferences replaces each Reference [67] by its character.
func resolveReferences(raw string) (string, error) {
	if strings.IndexByte(raw, '&') < 0 {
		return raw, nil
	}
	var text strings.Builder
	text.Grow(len(raw))
	for {
		before, after, more := strings.Cut(raw, "&")
		text.WriteString(before)
		if !more {
			return text.String(), nil
		}
		name, rest, ended := strings.Cut(after, ";")
		r := referenced(name)
		if !ended || !isChar(r) {
			return "", errors.New("an & begins neither a predefined entity nor a reference to an allowed character; " +
				"an & itself must be written &amp;")
		}
		text.WriteRune(r)
		raw = rest
	}
}

// referenced returns the character of a predefined entity (§4.6) or of a CharRef
// [66]. Anything else gives NUL, which is no Char.
func referenced(name string) rune {
	switch name {
	case "lt":
		return '<'
	case "gt":
		return '>'
	case "amp":
		return '&'
	case "apos":
		return '\''
	case "quot":
		return '"'
	}
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		return 0
	}
	digits, hexadecimal := strings.CutPrefix(digits, "x")
	base := 10
	if hexadecimal {
		base = 16
	}
	code, err := strconv.ParseUint(digits, base, 31)
	if err != nil {
		return 0
	}
	return rune(code)
}
