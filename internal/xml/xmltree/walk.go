package xmltree

import (
	"fmt"
	"iter"
	"slices"

	"github.com/beevik/etree"
)

// Is reports whether el has this name in this namespace, whatever its prefix.
func Is(el *etree.Element, namespace, name string) bool {
	return el.Tag == name && el.NamespaceURI() == namespace
}

// IsRoot reports whether el is the element that Parse returned.
func IsRoot(el *etree.Element) bool { return el.Parent() != nil && el.Parent().Tag == "" }

// Elements yields the child elements of el, which may be nil.
func Elements(el *etree.Element) iter.Seq[*etree.Element] {
	return func(yield func(*etree.Element) bool) {
		if el == nil {
			return
		}
		for _, token := range el.Child {
			child, ok := token.(*etree.Element)
			if ok && !yield(child) {
				return
			}
		}
	}
}

// Named returns the children of el that have the name.
func Named(el *etree.Element, namespace, name string) []*etree.Element {
	var found []*etree.Element
	for child := range Elements(el) {
		if Is(child, namespace, name) {
			found = append(found, child)
		}
	}
	return found
}

// Optional returns the child that has the name, or nil. Two such children are an
// error: a sender could otherwise have one reader check the first, and another
// reader use the second.
func Optional(el *etree.Element, namespace, name string) (*etree.Element, error) {
	var found *etree.Element
	for child := range Elements(el) {
		if !Is(child, namespace, name) {
			continue
		}
		if found != nil {
			return nil, fmt.Errorf("%s has more than one %s", el.Tag, name)
		}
		found = child
	}
	return found, nil
}

// One is Optional for a child that must be there.
func One(el *etree.Element, namespace, name string) (*etree.Element, error) {
	found, err := Optional(el, namespace, name)
	if found == nil && err == nil {
		return nil, fmt.Errorf("%s has no %s", el.Tag, name)
	}
	return found, err
}

// Only refuses any child of el but those with the given names.
func Only(el *etree.Element, namespace string, names ...string) error {
	for child := range Elements(el) {
		if !slices.Contains(names, child.Tag) || child.NamespaceURI() != namespace {
			return Unexpected(child)
		}
	}
	return nil
}

// Unexpected is the error for an element that has no place where it stands.
func Unexpected(el *etree.Element) error {
	return fmt.Errorf("%.60s holds an unexpected element %.60q of namespace %q",
		el.Parent().Tag, el.Tag, el.NamespaceURI())
}
