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
// that it and its ancestors use and declare. Elements that are alike in those
// share one tag of the skeleton, so 3,000 typed values cost the library, which
// copies two maps for each element, no more than one.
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
	return s, s.add(root, s.outside, members.Outline)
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
		if child, ok := token.(*etree.Element); !ok {
			s.budget.bytes += sizeOf(token)
		} else if err := s.add(child, own, outline); err != nil {
			return err
		}
	}
	return nil
}

// find returns the tag of el, or nil if it has none yet. An element that uses
// only its parent's prefix, and declares none, has its parent's.
func (s *skeleton) find(el *etree.Element, parent *tag) *tag {
	if parent != s.outside && el.Space == parent.element.Space && !slices.ContainsFunc(el.Attr, concernsNamespaces) {
		return parent
	}
	// No name or value holds a NUL, so two keys are equal only if their parts are.
	key := append(binary.BigEndian.AppendUint64(s.key[:0], parent.number), el.Space...)
	for _, a := range el.Attr {
		if prefix, declares := xmltree.Declares(a); declares {
			key = append(append(append(append(key, "\x00xmlns:"...), prefix...), '='), a.Value...)
		} else if a.Space != "" {
			key = append(append(key, 0), a.Space...)
		}
	}
	s.key = key
	return s.tags[string(key)]
}

func concernsNamespaces(a etree.Attr) bool { return a.Space != "" || a.Key == "xmlns" }

// newTag adds the tag that find has just missed.
func (s *skeleton) newTag(el *etree.Element, parent *tag) *tag {
	t := &tag{element: etree.Element{Space: el.Space, Tag: "tag"}, number: uint64(len(s.tags)) + 1}
	for _, a := range el.Attr {
		if _, declares := xmltree.Declares(a); declares {
			t.declared = append(t.declared, a)
		} else if a.Space != "" {
			// The library is slow to order attributes that share a local name.
			t.element.Attr = append(t.element.Attr, etree.Attr{Space: a.Space, Key: a.Space})
		}
	}
	t.element.Attr, t.inScope = append(t.element.Attr, t.declared...), parent.inScope+len(t.declared)
	parent.element.AddChild(&t.element)
	parent.children, s.tags[string(s.key)] = append(parent.children, t), t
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
	if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.ContainsFunc(prefix, unicode.IsSpace) }) {
		return errors.New("a namespace prefix holds a space, so it cannot be canonicalized inclusively")
	}
	root := s.outside.children[0]
	if err := etreeutils.TransformExcC14n(&root.element, strings.Join(prefixes, " "), true); err != nil {
		return err
	}
	root.takeResult(c.inclusive || slices.Contains(c.prefixes, "#default"), "")
	return nil
}

// takeResult keeps the library's declarations, but sets the default namespace
// right: the library ignores #default, and writes xmlns="" where there is nothing
// to undo. inForce is the default namespace of the output around t.
func (t *tag) takeResult(inclusiveDefault bool, inForce string) {
	isDefault := func(a etree.Attr) bool { return a.Space == "" && a.Key == "xmlns" }
	deciding := t.element.Attr
	if inclusiveDefault {
		deciding = t.declared
	}
	if i := slices.IndexFunc(deciding, isDefault); i >= 0 && deciding[i].Value != inForce {
		t.canonical, inForce = append(t.canonical, deciding[i]), deciding[i].Value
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
