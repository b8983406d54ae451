package xmltree

import "github.com/beevik/etree"

// maxFoldDepth is far more than aggregates nest. A deeper member is read whole.
const maxFoldDepth = 8

// Outline is a large document whose members are folded: each has its tag, but
// has content only while it is open. A whole tree would take several times the
// memory of its document.
type Outline struct {
	Root *etree.Element

	limits        Limits
	group, member string
	groupDepth    int                       // of the innermost open group with only groups around it
	folded        map[*etree.Element]string // the content of each, with its end tag
}

// ParseOutline checks all of a document as Parse does, but folds each element
// with the local name member whose ancestors all have the local name group.
//
// Such documents are kept in files, and an editor that saves one in another
// encoding leaves its declaration alone. So a byte-order mark overrules that.
func ParseOutline(doc []byte, limits Limits, group, member string) (*Outline, error) {
	text, _, err := decode(doc)
	if err != nil {
		return nil, err
	}
	o := &Outline{limits: limits, group: group, member: member, folded: map[*etree.Element]string{}}
	s := scanner{source: text, limits: limits, outline: o}
	if o.Root, err = s.document(nil); err != nil {
		return nil, err
	}
	return o, nil
}

// folds is asked about each element that has content, in document order.
func (o *Outline) folds(el *etree.Element, depth int) bool {
	if o == nil || depth > o.groupDepth+1 || depth > maxFoldDepth {
		return false
	}
	if o.groupDepth = depth - 1; el.Tag == o.group {
		o.groupDepth = depth
	}
	return el.Tag == o.member && depth > 1
}

// foldContent scans the content of el into slabs of its own, and drops them. The
// limits are on the nodes that are held at once, so those count no longer.
func (s *scanner) foldContent(el *etree.Element, name string) error {
	start, tree, elements, nodes := s.at, s.tree, s.elements, s.nodes
	s.tree = builder{}
	err := s.content(&etree.Element{}, name)
	s.tree, s.elements, s.nodes = tree, elements, nodes
	s.outline.folded[el] = s.source[start:s.at]
	return err
}

// IsFolded reports whether el is a member. No element of a nil Outline is.
func (o *Outline) IsFolded(el *etree.Element) bool {
	return o != nil && el.Tag == o.member && o.folded[el] != ""
}

// Open gives a folded element its content while use runs.
func (o *Outline) Open(el *etree.Element, use func() error) error {
	defer func() { el.Child = nil }()
	// Its prefixes were checked when it was folded.
	s := scanner{source: o.folded[el], limits: o.limits, scope: scope{partial: true}, tree: newBuilder(o.folded[el])}
	if err := s.content(el, el.FullTag()); err != nil {
		return err
	}
	return use()
}
