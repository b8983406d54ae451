// Package paste finds the request or assertion in what partners send to an
// operator: a curl command, an HTTP request, a HAR file, JSON, or a browser's list
// of fields. Only the check command uses it; no served request comes this way.
package paste

import (
	"encoding/json"
	"errors"
	"net/url"
	"regexp"
	"strings"
)

// assertionNames are the parameters that hold an assertion.
const assertionNames = `SAMLResponse|assertion|client_assertion|subject_token`

var (
	formStart     = regexp.MustCompile(`(^|&)(grant_type|client_assertion_type|` + assertionNames + `)=`)
	holdsSAML     = regexp.MustCompile(`^(?:` + assertionNames + `)$`)
	curlStart     = regexp.MustCompile(`^(?:[$>#] )?curl(?:\.exe)?\s`)
	requestLine   = regexp.MustCompile(`^[A-Z]+ \S+ HTTP/\d`)
	authorization = regexp.MustCompile(`(?im)^authorization:[ \t]*(.*?)\r?$`)
	blankLine     = regexp.MustCompile(`\r?\n[ \t]*\r?\n`)
	bodyStart     = regexp.MustCompile(`(?m)^(?:\{|[\w.%-]+=)`)
	jsonMember    = regexp.MustCompile(`^"\w+"\s*:`)
	// wrapping is a code fence, a shell's comments before a command, or the scheme of a header.
	wrapping   = regexp.MustCompile("^(?:```\\w*\\s*\n|#[^\n]*\n\\s*|(?:Authorization: )?Bearer )+|\n```$")
	otherField = regexp.MustCompile(`\n[\w.-]+: `)
	// A browser's tools list a field as "name: value", or with the value on the next line.
	listedField = regexp.MustCompile(`(?m)^(grant_type|client_id|scope|RelayState|` +
		`client_assertion_type|subject_token_type|client_secret|` + assertionNames + `)(?::|\t|\r?\n)`)
)

// Pasted is what a paste holds.
type Pasted struct {
	// Text is a form, or one assertion as XML or base64.
	Text string
	// Authorization is the header of a request.
	Authorization string
	// Note says how the paste differs from a request that the server would take.
	Note string
}

// IsForm reports whether text is the body of a token request, or of a browser's post.
func IsForm(text string) bool { return formStart.MatchString(text) }

// Read returns text itself, unless that is one of the pastes that it knows.
func Read(text string) (Pasted, error) {
	if !strings.HasPrefix(text, "<") {
		text = strings.TrimSpace(wrapping.ReplaceAllString(text, ""))
	}
	switch {
	case strings.HasPrefix(text, "<"):
	case curlStart.MatchString(text):
		return readCurl(text)
	case requestLine.MatchString(text):
		return readRequest(text)
	case strings.HasPrefix(text, "{"), strings.HasPrefix(text, "["):
		return readJSON(text)
	case jsonMember.MatchString(text):
		return readJSON("{" + strings.TrimRight(text, ",") + "}")
	case listedField.MatchString(text):
		return readList(text), nil
	}
	return Pasted{Text: unquote(text)}, nil
}

// unquote takes a value out of the quotes of JSON, a shell or a word processor.
func unquote(text string) string {
	text = strings.TrimSpace(text)
	var value string
	if json.Unmarshal([]byte(strings.TrimRight(text, ",;")), &value) == nil && value != "" {
		return strings.TrimSpace(value)
	}
	for _, pair := range [][2]string{{`"`, `"`}, {"'", "'"}, {"b'", "'"}, {"`", "`"}, {"“", "”"}, {"‘", "’"}} {
		inner, opens := strings.CutPrefix(strings.TrimRight(text, ",;"), pair[0])
		if inner, closes := strings.CutSuffix(inner, pair[1]); opens && closes {
			return strings.TrimSpace(inner)
		}
	}
	return text
}

// readRequest trusts neither Content-Length nor the blank line, which a paste seldom keeps right.
func readRequest(text string) (Pasted, error) {
	start := bodyStart.FindStringIndex(text)
	if start == nil {
		return Pasted{}, noAssertion("the request")
	}
	pasted, err := readBody(blankLine.Split(text[start[0]:], 2)[0])
	if match := authorization.FindStringSubmatch(text[:start[0]]); match != nil {
		pasted.Authorization = match[1]
	}
	return pasted, err
}

func readBody(body string) (Pasted, error) {
	if body = strings.TrimSpace(body); strings.HasPrefix(body, "{") {
		return readJSON(body)
	}
	// Documents and mail programs wrap a long body.
	body = strings.NewReplacer("\r", "", "\n", "").Replace(body)
	if !IsForm(body) {
		return Pasted{}, noAssertion("the request")
	}
	return Pasted{Text: body}, nil
}

func readList(text string) Pasted {
	fields, matches := url.Values{}, listedField.FindAllStringSubmatchIndex(text, -1)
	for i, match := range matches {
		end := len(text)
		if i+1 < len(matches) {
			end = matches[i+1][0]
		}
		value := otherField.Split(text[match[1]:end], 2)[0]
		fields.Set(text[match[2]:match[3]], unescaped(unquote(value)))
	}
	return fromFields(fields)
}

// unescaped is for a value that some tools show as it was sent, and others decoded.
func unescaped(value string) string {
	if decoded, err := url.PathUnescape(value); err == nil {
		return decoded
	}
	return value
}

// fromFields returns a whole request as a form, and else its one assertion.
func fromFields(fields url.Values) Pasted {
	if !fields.Has("grant_type") && !fields.Has("client_assertion_type") {
		for name := range strings.SplitSeq(assertionNames, "|") {
			if fields.Has(name) {
				return Pasted{Text: fields.Get(name)}
			}
		}
	}
	return Pasted{Text: fields.Encode()}
}

func noAssertion(where string) error {
	return errors.New(where + " has none of the parameters " + strings.ReplaceAll(assertionNames, "|", ", "))
}
