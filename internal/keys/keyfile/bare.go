package keyfile

import (
	"encoding/base64"
	"errors"
	"regexp"
	"strings"
)

// maxFalseStarts bounds the lines that are decoded in vain, each to the end of its text.
const maxFalseStarts = 16

var (
	// sequenceStart is how the base64 of any key, certificate or container begins.
	sequenceStart = regexp.MustCompile(`^M[A-I]`)
	base64Run     = regexp.MustCompile(`^[A-Za-z0-9+/\s]*`)
	encodedRun    = regexp.MustCompile(`[A-Za-z0-9+/_-]{40,}`)
	// fence matches markup and the remains of PEM armour. An operator may have meant
	// those to switch a key off, or the base64 may be a part of some XML. Either
	// way, the base64 beside a fence is not trusted.
	fence   = regexp.MustCompile(`BEGIN|END|--|/\*|\*/|<!|</[\w:]+>|<[\w:]+[ >]`)
	control = regexp.MustCompile(`[\x01-\x08\x0e-\x19]`)
)

// addBare takes the base64 that begins a line, in text that has no PEM block.
// Any other text is a remark.
func (all *parts) addBare(text string) {
	values, remarks, comments := scanBare(text)
	if values != nil && isFenced(remarks+comments) {
		values = nil
		all.unread = append(all.unread, errors.New("base64 that stands among markup or broken BEGIN and END lines "+
			"is left out; to trust it, give it as PEM"))
	}
	for _, der := range values {
		all.found = append(all.found, part{der: der, appended: true})
	}
	if looksEncoded(remarks) {
		all.unread = append(all.unread, errors.New("a part looks like a certificate or key, "+
			"but is damaged or cut short, or has other text on its line; it is left out"))
	}
}

// scanBare sorts text into decoded values, lines that begin with #, and other remarks.
func scanBare(text string) (values [][]byte, remarks, comments string) {
	var remarkLines, commentLines strings.Builder
	falseStarts := 0
	for text != "" {
		text = strings.TrimLeft(text, " \n=\"',")
		line, next, _ := strings.Cut(text, "\n")
		if sequenceStart.MatchString(line) && falseStarts < maxFalseStarts {
			found, rest := decodeValues(text)
			if found != nil {
				values = append(values, found...)
				text = rest
				continue
			}
			falseStarts++
			// The lines after a damaged beginning are the inside of the damaged value. They
			// all become a remark, so that nothing inside is taken for a value of its own.
			if encodedRun.MatchString(line) {
				line = base64Run.FindString(text)
				next = text[len(line):]
			}
		}
		if isComment(line) {
			commentLines.WriteString(line + "\n")
		} else {
			remarkLines.WriteString(line + "\n")
		}
		text = next
	}
	return values, remarkLines.String(), commentLines.String()
}

// isFenced reports whether remarks have a fence, other than by chance within base64.
func isFenced(remarks string) bool {
	return fence.MatchString(encodedRun.ReplaceAllString(remarks, ""))
}

// looksEncoded reports whether remarks seem to hold a key or certificate. A few
// fingerprints in hexadecimal do not count.
func looksEncoded(remarks string) bool {
	const fewDigits = 256
	runs := encodedRun.FindAllString(strings.ReplaceAll(remarks, "--", " "), -1)
	digits := strings.Join(runs, "")
	if len(digits) > fewDigits {
		return true
	}
	onlyHex := strings.Trim(digits, "0123456789abcdefABCDEF") == ""
	return !onlyHex || control.MatchString(remarks)
}

// decodeValues decodes the values at the start of text, and returns the text that follows them.
func decodeValues(text string) (values [][]byte, rest string) {
	digits := withoutSpace(base64Run.FindString(text))
	if len(digits)%4 == 1 {
		digits = digits[:len(digits)-1] // no base64 ends so; the digit belongs to a remark that follows
	}
	data, _ := base64.RawStdEncoding.DecodeString(digits) // base64Run admits only the alphabet
	used := 0
	for {
		der := knownValue(data[used:])
		if der == nil {
			break
		}
		values = append(values, der)
		used += len(der)
	}
	return values, skipDigits(text, base64.RawStdEncoding.EncodedLen(used))
}

// skipDigits returns what follows the first count digits of text. White space is no digit.
func skipDigits(text string, count int) string {
	for count > 0 {
		if text[0] > ' ' {
			count--
		}
		text = text[1:]
	}
	return text
}

func withoutSpace(text string) string { return strings.Join(strings.Fields(text), "") }
