package xmltree

import (
	"slices"

	"github.com/beevik/etree"
)

// Declares returns the prefix that a declares: "" for the default namespace.
func Declares(a etree.Attr) (prefix string, ok bool) {
	if a.Space == "xmlns" {
		return a.Key, true
	}
	return "", a.Space == "" && a.Key == "xmlns"
}

// Declaration is the attribute that binds a prefix: the reverse of Declares.
func Declaration(prefix, namespace string) etree.Attr {
	if prefix == "" {
		return etree.Attr{Key: "xmlns", Value: namespace}
	}
	return etree.Attr{Space: "xmlns", Key: prefix, Value: namespace}
}

// Namespace returns what a prefix means at el, or "" if the prefix is unbound.
func Namespace(el *etree.Element, prefix string) string {
	if prefix == "xml" {
		return xmlNamespace
	}
	for ; el != nil; el = el.Parent() {
		for _, a := range el.Attr {
			declared, ok := Declares(a)
			if ok && declared == prefix {
				return a.Value
			}
		}
	}
	return ""
}

// InScope returns the namespace declarations in force at el.
func InScope(el *etree.Element) []etree.Attr {
	return Nearest(el, func(a etree.Attr) bool {
		_, ok := Declares(a)
		return ok
	})
}

// Nearest returns, of the wanted attributes on el and its ancestors, the
// innermost of each name.
func Nearest(el *etree.Element, wanted func(etree.Attr) bool) []etree.Attr {
	found := make([]etree.Attr, 0, 4)
	for ; el != nil; el = el.Parent() {
		for _, a := range el.Attr {
			same := func(b etree.Attr) bool { return a.Space == b.Space && a.Key == b.Key }
			if wanted(a) && !slices.ContainsFunc(found, same) {
				found = append(found, a)
			}
		}
	}
	return found
}
