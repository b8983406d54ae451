package xmltree

import (
	"cmp"
	"fmt"

	"github.com/beevik/etree"
)

// nodesPerElement leaves each element room for its text, its indentation, and
// the type attribute and two declarations that Shibboleth gives it.
const nodesPerElement = 6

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
// Depth and namespaces are counted from el, as if el were a root.
func (l Limits) Check(el *etree.Element) error { return l.check(el, 1, 0) }

func (l *Limits) check(el *etree.Element, depth, namespaces int) error {
	for _, a := range el.Attr {
		prefix, declares := Declares(a)
		if !declares {
			continue
		}
		namespaces++
		if err := l.checkDeclaration(prefix, a.Value, namespaces); err != nil {
			return err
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

func (l *Limits) checkDepth(depth int) error {
	return atMost(depth, l.Depth, "elements are nested more than %d deep")
}

func (l *Limits) checkElements(count int) error {
	return atMost(count, l.Elements, "more than %d elements")
}

func (l *Limits) checkNodes(count int) error {
	return atMost(count, nodesPerElement*l.Elements, "more than %d nodes")
}

func (l *Limits) checkAttributes(count int) error {
	return atMost(count, l.Attributes, "more than %d attributes on one element")
}

// checkDeclaration checks a namespace declaration, which inScope already counts.
func (l *Limits) checkDeclaration(prefix, namespace string, inScope int) error {
	return cmp.Or(
		atMost(len(namespace), l.NamespaceName, "a namespace name is longer than %d bytes"),
		atMost(len(prefix), l.Prefix, "a namespace prefix is longer than %d bytes"),
		atMost(inScope, l.Namespaces, "more than %d namespace declarations in scope"))
}

func atMost(count, limit int, format string) error {
	if count <= limit {
		return nil
	}
	return exceeded(format, limit)
}

// exceeded stands apart so that atMost is small enough to be inlined.
func exceeded(format string, limit int) error {
	return fmt.Errorf("%w: "+format, ErrLimit, limit)
}
