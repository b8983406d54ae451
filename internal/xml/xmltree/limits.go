package xmltree

import (
	"cmp"
	"fmt"

	"github.com/beevik/etree"
)

// Limits bound the work of parsing, and of canonicalizing the result.
type Limits struct {
	Depth      int // nested elements
	Elements   int // in the document; nodes of all kinds get nodesPerElement times as many
	Attributes int // on one element, namespace declarations included
	Namespaces int // declarations in scope at one element
	// NamespaceName and Prefix are in bytes.
	NamespaceName, Prefix int
}

// Check holds el to limits that are narrower than its document's, Elements aside.
// It counts from el, as if that were a root.
func (l Limits) Check(el *etree.Element) error { return l.check(el, 1, 0) }

func (l Limits) check(el *etree.Element, depth, namespaces int) error {
	for _, a := range el.Attr {
		if prefix, ok := Declares(a); ok {
			namespaces++
			if err := l.checkDeclaration(prefix, a.Value, namespaces); err != nil {
				return err
			}
		}
	}
	if err := cmp.Or(l.checkDepth(depth), l.checkAttributes(len(el.Attr))); err != nil {
		return err
	}
	for child := range Elements(el) {
		if err := l.check(child, depth+1, namespaces); err != nil {
			return err
		}
	}
	return nil
}

func (l Limits) checkDepth(depth int) error {
	if depth > l.Depth {
		return fmt.Errorf("%w: elements are nested more than %d deep", ErrLimit, l.Depth)
	}
	return nil
}

func (l Limits) checkAttributes(count int) error {
	if count > l.Attributes {
		return fmt.Errorf("%w: more than %d attributes on one element", ErrLimit, l.Attributes)
	}
	return nil
}

// checkDeclaration is given the number of declarations in scope, with this one.
func (l Limits) checkDeclaration(prefix, namespace string, inScope int) error {
	switch {
	case len(namespace) > l.NamespaceName:
		return fmt.Errorf("%w: a namespace name is longer than %d bytes", ErrLimit, l.NamespaceName)
	case len(prefix) > l.Prefix:
		return fmt.Errorf("%w: a namespace prefix is longer than %d bytes", ErrLimit, l.Prefix)
	case inScope > l.Namespaces:
		return fmt.Errorf("%w: more than %d namespace declarations in scope", ErrLimit, l.Namespaces)
	}
	return nil
}
