package xmltree

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/beevik/etree"
)

// whitespace is XML's own; Unicode's other spaces are part of a value.
const whitespace = " \t\r\n"

// unspaced returns the bounds of text less the whitespace at its ends.
func unspaced(text string) (start, end int) {
	end = len(text)
	for end > 0 && isSpace(text[end-1]) {
		end--
	}
	for start < end && isSpace(text[start]) {
		start++
	}
	return start, end
}

func trim(text string) string {
	start, end := unspaced(text)
	return text[start:end]
}

// Exact returns an unprefixed attribute as it stands. etree's own selectors
// would also match foreign:name, which anyone's schema may add.
func Exact(el *etree.Element, name string) (value string, present bool) {
	if el == nil {
		return "", false
	}
	for i := range el.Attr {
		a := &el.Attr[i]
		if a.Key == name && a.Space == "" {
			return strings.Clone(a.Value), true
		}
	}
	return "", false
}

// Lookup is Exact, trimmed, as for a URI or a time.
func Lookup(el *etree.Element, name string) (value string, present bool) {
	value, present = Exact(el, name)
	return trim(value), present
}

// Attr is Lookup for callers to whom absent and empty are alike.
func Attr(el *etree.Element, name string) string {
	value, _ := Lookup(el, name)
	return value
}

// Text returns all the text below el, trimmed, as for a URI.
func Text(el *etree.Element) string { return strings.Clone(trim(allText(el))) }

// Name returns the text of el as someone's name, in which whitespace counts (SAML
// core §1.3.1). The text is trimmed only if it is indented, with a line feed at
// both ends. Otherwise a user who is called "admin\n" could pass for admin.
// Whitespace alone is no name.
func Name(el *etree.Element) string {
	text := allText(el)
	start, end := unspaced(text)
	if start == end {
		return ""
	}
	indented := hasLineFeed(text[:start]) && hasLineFeed(text[end:])
	if indented {
		text = text[start:end]
	}
	return strings.Clone(text)
}

// Value is Name for a text that names nobody. Each end is trimmed if it has a line feed.
func Value(el *etree.Element) string {
	text := allText(el)
	start, end := unspaced(text)
	if start == end {
		return ""
	}
	if hasLineFeed(text[end:]) {
		text = text[:end]
	}
	if hasLineFeed(text[:start]) {
		text = text[start:]
	}
	return strings.Clone(text)
}

func hasLineFeed(text string) bool { return strings.Contains(text, "\n") }

// OnlyChild returns the child element of el, if nothing but whitespace is beside it.
func OnlyChild(el *etree.Element) *etree.Element {
	var only *etree.Element
	for _, token := range el.Child {
		switch t := token.(type) {
		case *etree.CharData:
			if trim(t.Data) != "" {
				return nil
			}
		case *etree.Element:
			if only != nil {
				return nil
			}
			only = t
		}
	}
	return only
}

// HasElements reports whether el has a child element.
func HasElements(el *etree.Element) bool {
	for range Elements(el) {
		return true
	}
	return false
}

// allText joins the text on both sides of a comment. Comments are not signed, so
// the user admin@corp.evil could otherwise send "admin@corp<!---->.evil" and be
// read as admin@corp.
func allText(el *etree.Element) string {
	if el == nil {
		return ""
	}
	if len(el.Child) == 1 {
		if text, ok := el.Child[0].(*etree.CharData); ok {
			return text.Data
		}
	}
	var all strings.Builder
	appendText(&all, el)
	return all.String()
}

func appendText(all *strings.Builder, el *etree.Element) {
	for _, token := range el.Child {
		switch t := token.(type) {
		case *etree.CharData:
			all.WriteString(t.Data)
		case *etree.Element:
			appendText(all, t)
		}
	}
}

// Base64 decodes the text of el as xs:base64Binary.
func Base64(el *etree.Element) ([]byte, error) {
	text := allText(el)
	if strings.Contains(text, " ") || strings.Contains(text, "\t") { // the decoder itself skips line breaks
		text = strings.NewReplacer(" ", "", "\t", "").Replace(text)
	}
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		return nil, fmt.Errorf("%s is not base64", el.Tag)
	}
	return data, nil
}
