// Package xmltree reads untrusted XML into an etree, within limits.
//
// It takes XML 1.0 (fifth edition) with namespaces and without a DTD, and
// refuses everything else. The strings of a tree are parts of its document,
// which must not change while the tree is in use. A string that is to outlive the
// document must be read through [Text], [Value], [Attr] and their like, which copy.
package xmltree

import (
	"errors"

	"github.com/beevik/etree"
)

// The causes that callers tell apart. Any other error means malformed XML.
var (
	ErrDoctype = errors.New("a DOCTYPE is not allowed")
	ErrLimit   = errors.New("limit exceeded")
	ErrUnbound = errors.New("unbound namespace prefix")
)

// Parse reads a document and returns its root. The root's parent holds the root
// and the comments and processing instructions beside it. inherited are the
// namespace declarations that were in scope where the document was cut out.
func Parse(doc []byte, limits Limits, inherited ...etree.Attr) (*etree.Element, error) {
	return parse(doc, limits, inherited, false)
}

// ParseFragment is Parse for a caller who trusts only some of the declarations
// that surrounded the document. A prefix that neither the document nor inherited
// declares is not an error, but has no namespace.
func ParseFragment(doc []byte, limits Limits, inherited ...etree.Attr) (*etree.Element, error) {
	return parse(doc, limits, inherited, true)
}

func parse(doc []byte, limits Limits, inherited []etree.Attr, fragment bool) (*etree.Element, error) {
	text, contradiction, err := decode(doc)
	if err != nil {
		return nil, err
	}
	if contradiction != nil {
		return nil, contradiction
	}
	declared := append(make([]etree.Attr, 0, 8), inherited...)
	s := scanner{source: text, limits: limits, scope: scope{declared: declared, partial: fragment}}
	return s.document(inherited)
}
