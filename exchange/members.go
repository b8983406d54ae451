package exchange

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/url"
	"strings"
)

// member is one field of a JSON object or a form. It keeps its own spelling, so
// that order, unknown fields and large numbers survive a rewrite.
type member struct {
	name   string
	value  json.RawMessage
	source []byte
}

// is ignores letter case, as the JSON readers of some clients do.
func (m member) is(name string) bool { return strings.EqualFold(m.name, name) }

// readObject returns the members of a JSON object, repeated names included.
func readObject(document []byte) ([]member, error) {
	document = bytes.TrimSpace(bytes.TrimPrefix(document, []byte("\xef\xbb\xbf")))
	if !bytes.HasPrefix(document, []byte("{")) || !json.Valid(document) {
		return nil, errors.New("it is not a JSON object")
	}
	decoder := json.NewDecoder(bytes.NewReader(document))
	_, _ = decoder.Token() // the brace; the document is valid, so nothing fails
	var members []member
	for decoder.More() {
		var m member
		start := decoder.InputOffset()
		name, _ := decoder.Token()
		_ = decoder.Decode(&m.value)
		m.name, _ = name.(string)
		m.source = bytes.TrimLeft(document[start:decoder.InputOffset()], ", \t\r\n")
		members = append(members, m)
	}
	return members, nil
}

// readPairs returns the members of a form.
func readPairs(document []byte) ([]member, error) {
	var members []member
	for pair := range bytes.SplitSeq(bytes.TrimSpace(document), []byte("&")) {
		// A client may split at a semicolon where we do not; ParseQuery refuses it.
		parsed, err := url.ParseQuery(string(pair))
		if err != nil {
			return nil, errors.New("it is not a well-formed form")
		}
		for name := range parsed {
			value, _ := json.Marshal(parsed.Get(name))
			members = append(members, member{name, value, pair})
		}
	}
	return members, nil
}

func join(members []member, open, separator, end string) []byte {
	joined := []byte(open)
	for i, m := range members {
		if i > 0 {
			joined = append(joined, separator...)
		}
		joined = append(joined, m.source...)
	}
	return append(joined, end...)
}

func writeObject(members []member) []byte { return join(members, "{", ",", "}") }
func writePairs(members []member) []byte  { return join(members, "", "&", "") }
