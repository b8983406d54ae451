package paste

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// hasSAML tells a request from the other token requests of a browser.
var hasSAML = regexp.MustCompile(`SAMLResponse|_type\W+[^&"]*saml`)

// harEntry is what matters of a request in an HTTP Archive.
type harEntry struct {
	Request struct {
		Headers  []struct{ Name, Value string }
		PostData struct {
			Text   string
			Params []struct{ Name, Value string }
		}
	}
}

func readJSON(text string) (Pasted, error) {
	var value any
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		return Pasted{}, fmt.Errorf("the input begins as JSON, but is none: %w", err)
	}
	var archive struct{ Log struct{ Entries []harEntry } }
	if json.Unmarshal([]byte(text), &archive) == nil && archive.Log.Entries != nil {
		return readArchive(archive.Log.Entries)
	}
	fields := findFields(value)
	if fields == nil {
		return Pasted{}, noAssertion("the JSON")
	}
	pasted := fromFields(fields)
	pasted.Note = "the parameters were read from JSON, but the token endpoint takes only a form"
	return pasted, nil
}

// findFields returns the texts of the first object that has an assertion, or nil.
func findFields(value any) url.Values {
	inner, _ := value.([]any)
	object, _ := value.(map[string]any)
	fields, found := url.Values{}, false
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if text, isText := object[name].(string); isText {
			fields.Set(name, text)
			found = found || holdsSAML.MatchString(name)
		} else {
			inner = append(inner, object[name])
		}
	}
	if found {
		return fields
	}
	for _, value := range inner {
		if fields := findFields(value); fields != nil {
			return fields
		}
	}
	return nil
}

// readArchive returns the last request that has an assertion.
func readArchive(entries []harEntry) (Pasted, error) {
	for _, entry := range slices.Backward(entries) {
		body, fields := entry.Request.PostData.Text, url.Values{}
		for _, parameter := range entry.Request.PostData.Params {
			fields.Add(parameter.Name, unescaped(parameter.Value))
		}
		if body == "" {
			body = fields.Encode()
		}
		pasted, err := readBody(body)
		if err != nil || !hasSAML.MatchString(body) {
			continue
		}
		for _, header := range entry.Request.Headers {
			if strings.EqualFold(header.Name, "Authorization") {
				pasted.Authorization = header.Value
			}
		}
		return pasted, nil
	}
	return Pasted{}, errors.New("no request of the HAR file has SAML in it; was it recorded with the log preserved?")
}
