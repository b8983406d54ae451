package xmlsig

import (
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/beevik/etree"
	"github.com/russellhaering/goxmldsig/etreeutils"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// skeleton is a tree reduced to its namespaces, and is what goxmldsig transforms.
//
// Which declarations a tag has in canonical form depends only on the prefixes
// that the tag and its ancestors use and declare. Elements that are alike in those
// prefixes share one tag of the skeleton. The library copies two maps for each
// element that it sees, and this way 3,000 typed values cost no more than one value.
type skeleton struct {
	outside *tag // the parent of the root
	tags    map[string]*tag
	key     []byte // reused for each lookup
	budget  budget
}

// tag stands for the elements with one parent tag and one use of prefixes.
type tag struct {
	element   etree.Element
	number    uint64
	children  []*tag
	inScope   int          // declarations
	declared  []etree.Attr // as sent
	canonical []etree.Attr // the declarations of the canonical form
}

func skeletonOf(root *etree.Element, members Members) (*skeleton, error) {
	s := &skeleton{outside: &tag{}, tags: map[string]*tag{}, key: make([]byte, 0, 256), budget: newBudget(members)}
	if err := s.add(root, s.outside, members.Outline); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *skeleton) add(el *etree.Element, parent *tag, outline *xmltree.Outline) error {
	s.budget.bytes += sizeOf(el)
	own := s.find(el, parent)
	if own == nil {
		own = s.newTag(el, parent)
		if err := s.budget.spend(stepsPerTag + own.inScope + len(own.element.Attr)); err != nil {
			return err
		}
	}
	if outline.IsFolded(el) {
		return outline.Open(el, func() error { return s.addContent(el, own, outline) })
	}
	return s.addContent(el, own, outline)
}

func (s *skeleton) addContent(el *etree.Element, own *tag, outline *xmltree.Outline) error {
	for _, token := range el.Child {
		child, ok := token.(*etree.Element)
		if !ok {
			s.budget.bytes += sizeOf(token)
			continue
		}
		if err := s.add(child, own, outline); err != nil {
			return err
		}
	}
	return nil
}

// find returns the tag of el, or nil if el has no tag yet. An element that uses
// only its parent's prefix, and declares none, shares its parent's tag.
func (s *skeleton) find(el *etree.Element, parent *tag) *tag {
	samePrefix := parent != s.outside && el.Space == parent.element.Space
	if samePrefix && !slices.ContainsFunc(el.Attr, concernsNamespaces) {
		return parent
	}
	s.key = appendKey(s.key[:0], el, parent)
	return s.tags[string(s.key)]
}

// appendKey writes what el has in common with the other elements of its tag. A NUL
// separates the parts. The parser allows no NUL in a name or a value, so a sender
// cannot give two elements one key unless all their parts are equal.
func appendKey(key []byte, el *etree.Element, parent *tag) []byte {
	key = binary.BigEndian.AppendUint64(key, parent.number)
	key = append(key, el.Space...)
	for _, a := range el.Attr {
		prefix, declares := xmltree.Declares(a)
		switch {
		case declares:
			key = append(key, "\x00xmlns:"...)
			key = append(key, prefix...)
			key = append(key, '=')
			key = append(key, a.Value...)
		case a.Space != "":
			key = append(key, 0)
			key = append(key, a.Space...)
		}
	}
	return key
}

func concernsNamespaces(a etree.Attr) bool { return a.Space != "" || a.Key == "xmlns" }

// newTag adds the tag that find has just missed, under the key that find left in s.key.
func (s *skeleton) newTag(el *etree.Element, parent *tag) *tag {
	t := &tag{element: etree.Element{Space: el.Space, Tag: "tag"}, number: uint64(len(s.tags)) + 1}
	for _, a := range el.Attr {
		_, declares := xmltree.Declares(a)
		switch {
		case declares:
			t.declared = append(t.declared, a)
		case a.Space != "":
			// Only the prefix matters. It serves as the local name too, because the
			// library is slow to order attributes that share a local name.
			t.element.Attr = append(t.element.Attr, etree.Attr{Space: a.Space, Key: a.Space})
		}
	}
	t.element.Attr = append(t.element.Attr, t.declared...)
	t.inScope = parent.inScope + len(t.declared)
	parent.element.AddChild(&t.element)
	parent.children = append(parent.children, t)
	s.tags[string(s.key)] = t
	return t
}

// canonicalize has the library decide the declarations of each tag.
func (s *skeleton) canonicalize(c canonicalizer) error {
	prefixes := slices.Clone(c.prefixes)
	if c.inclusive {
		for _, t := range s.tags {
			for _, a := range t.declared {
				prefixes = append(prefixes, a.Key)
			}
		}
	}
	// The library splits its list at any of Unicode's spaces, and U+1680 can be in a prefix.
	if slices.ContainsFunc(prefixes, hasUnicodeSpace) {
		return errors.New("a namespace prefix holds a space, so it cannot be canonicalized inclusively")
	}
	root := s.outside.children[0]
	if err := etreeutils.TransformExcC14n(&root.element, strings.Join(prefixes, " "), true); err != nil {
		return err
	}
	inclusiveDefault := c.inclusive || slices.Contains(c.prefixes, "#default")
	root.takeResult(inclusiveDefault, "")
	return nil
}

func hasUnicodeSpace(prefix string) bool { return strings.ContainsFunc(prefix, unicode.IsSpace) }

// takeResult keeps the library's declarations, but sets the default namespace
// right: the library ignores #default, and writes xmlns="" where there is nothing
// to undo. inForce is the default namespace of the output around t.
func (t *tag) takeResult(inclusiveDefault bool, inForce string) {
	isDefault := func(a etree.Attr) bool { return a.Space == "" && a.Key == "xmlns" }
	deciding := t.element.Attr
	if inclusiveDefault {
		deciding = t.declared
	}
	i := slices.IndexFunc(deciding, isDefault)
	if i >= 0 && deciding[i].Value != inForce {
		t.canonical = append(t.canonical, deciding[i])
		inForce = deciding[i].Value
	}
	for _, a := range t.element.Attr {
		if a.Space == "xmlns" {
			t.canonical = append(t.canonical, a)
		}
	}
	for _, child := range t.children {
		child.takeResult(inclusiveDefault, inForce)
	}
}
