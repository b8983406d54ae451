// Package wire reads the bodies that others wrote, in requests and responses
// alike: JSON objects and forms without losing their spelling, and content codings.
// It also notices a response that breaks off.
package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
)

// Member is one field of a JSON object or a form. It keeps its own spelling, so
// that order, unknown fields and large numbers survive a rewrite.
type Member struct {
	Name   string
	Value  json.RawMessage
	source []byte
}

// NewMember returns a field for WriteObject.
func NewMember(name string, value json.RawMessage) Member {
	quoted, _ := json.Marshal(name) // a string always can be
	return Member{name, value, slices.Concat(quoted, []byte(":"), value)}
}

// TextMember returns a field with a string value, for WriteObject.
func TextMember(name, value string) Member {
	quoted, _ := json.Marshal(value) // a string always can be
	return NewMember(name, quoted)
}

// FormMember returns a field for WriteForm.
func FormMember(name, value string) Member {
	m := TextMember(name, value)
	m.source = []byte(url.Values{name: {value}}.Encode())
	return m
}

// Is ignores letter case, as the JSON readers of some clients do.
func (m Member) Is(name string) bool { return strings.EqualFold(m.Name, name) }

// ReadObject returns the members of a JSON object, repeated names included.
func ReadObject(document []byte) ([]Member, error) {
	document = bytes.TrimSpace(bytes.TrimPrefix(document, []byte("\xef\xbb\xbf")))
	if !bytes.HasPrefix(document, []byte("{")) || !json.Valid(document) {
		return nil, errors.New("it is not a JSON object")
	}
	decoder := json.NewDecoder(bytes.NewReader(document))
	_, _ = decoder.Token() // the brace; the document is valid, so nothing fails
	var members []Member
	for decoder.More() {
		var m Member
		start := decoder.InputOffset()
		name, _ := decoder.Token()
		_ = decoder.Decode(&m.Value)
		m.Name, _ = name.(string)
		m.source = bytes.TrimLeft(document[start:decoder.InputOffset()], ", \t\r\n")
		members = append(members, m)
	}
	return members, nil
}

// ReadForm returns the members of a form.
func ReadForm(document []byte) ([]Member, error) {
	var members []Member
	for pair := range bytes.SplitSeq(bytes.TrimSpace(document), []byte("&")) {
		// A client may split at a semicolon where we do not; ParseQuery refuses it.
		parsed, err := url.ParseQuery(string(pair))
		if err != nil {
			return nil, errors.New("it is not a well-formed form")
		}
		for name := range parsed {
			value, _ := json.Marshal(parsed.Get(name))
			members = append(members, Member{name, value, pair})
		}
	}
	return members, nil
}

func join(members []Member, open, separator, end string) []byte {
	joined := []byte(open)
	for i, m := range members {
		if i > 0 {
			joined = append(joined, separator...)
		}
		joined = append(joined, m.source...)
	}
	return append(joined, end...)
}

// WriteObject is the reverse of ReadObject.
func WriteObject(members []Member) []byte { return join(members, "{", ",", "}") }

// WriteForm is the reverse of ReadForm.
func WriteForm(members []Member) []byte { return join(members, "", "&", "") }
