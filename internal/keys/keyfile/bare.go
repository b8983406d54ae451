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
	// fence is in a remark that may be meant to switch off what stands beside it,
	// or that shows it to be a part of some XML.
	fence   = regexp.MustCompile(`BEGIN|END|--|/\*|\*/|<!|</[\w:]+>|<[\w:]+[ >]`)
	control = regexp.MustCompile(`[\x01-\x08\x0e-\x19]`)
)

// addBare takes the base64 that begins a line, in text that has no PEM block.
// Any other text is a remark.
func (all *parts) addBare(text string) {
	var values [][]byte
	var remarks, comments strings.Builder
	for falseStarts := 0; text != ""; {
		text = strings.TrimLeft(text, " \n=\"',")
		line, next, _ := strings.Cut(text, "\n")
		if sequenceStart.MatchString(line) && falseStarts < maxFalseStarts {
			if found, rest := decodeValues(text); found != nil {
				values, text = append(values, found...), rest
				continue
			}
			// What follows a damaged beginning is its inside.
			if falseStarts++; encodedRun.MatchString(line) {
				line = base64Run.FindString(text)
				next = text[len(line):]
			}
		}
		if text = next; isComment(line) {
			comments.WriteString(line + "\n")
		} else {
			remarks.WriteString(line + "\n")
		}
	}
	if values != nil && fence.MatchString(encodedRun.ReplaceAllString(remarks.String()+comments.String(), "")) {
		values = nil
		all.unread = append(all.unread, errors.New("base64 that stands among markup or broken BEGIN and END lines is left out; to trust it, give it as PEM"))
	}
	for _, der := range values {
		all.found = append(all.found, part{der: der, appended: true})
	}
	if looksEncoded(remarks.String()) {
		all.unread = append(all.unread, errors.New("a part looks like a certificate or key, but is damaged or cut short, or has other text on its line; it is left out"))
	}
}

// looksEncoded lets a few fingerprints pass.
func looksEncoded(remarks string) bool {
	const fewDigits = 256
	digits := strings.Join(encodedRun.FindAllString(strings.ReplaceAll(remarks, "--", " "), -1), "")
	return len(digits) > fewDigits || strings.Trim(digits, "0123456789abcdefABCDEF") != "" || control.MatchString(remarks)
}

// decodeValues returns the values whose base64 text begins with, and what follows.
func decodeValues(text string) (values [][]byte, rest string) {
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
