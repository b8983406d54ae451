package xmltree

import "github.com/beevik/etree"

// maxFoldDepth is far more than aggregates nest. A deeper member is not folded.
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
// Such documents are kept in files, and an editor that saves a file in another
// encoding leaves the XML declaration alone. So a byte-order mark may contradict
// the declaration here, and the mark wins.
func ParseOutline(doc []byte, limits Limits, group, member string) (*Outline, error) {
	text, _, err := decode(doc)
	if err != nil {
		return nil, err
	}
	o := &Outline{limits: limits, group: group, member: member, folded: map[*etree.Element]string{}}
	s := scanner{source: text, limits: limits, outline: o}
	o.Root, err = s.document(nil)
	if err != nil {
		return nil, err
	}
	return o, nil
}

// folds reports whether el is a member to fold. It also keeps groupDepth, so the
// scanner must call it for each element that has content, in document order.
func (o *Outline) folds(el *etree.Element, depth int) bool {
	if o == nil || depth > o.groupDepth+1 || depth > maxFoldDepth {
		return false
	}
	if el.Tag == o.group {
		o.groupDepth = depth
	} else {
		o.groupDepth = depth - 1
	}
	return el.Tag == o.member && depth > 1
}

// foldContent checks the content of el, and keeps only its source text. The nodes
// go to a builder of their own, which is dropped. The limits bound the nodes that
// are held at once, so the dropped nodes are taken off the counts again.
func (s *scanner) foldContent(el *etree.Element, name string) error {
	before := *s
	s.tree = builder{}
	err := s.content(&etree.Element{}, name)
	s.tree = before.tree
	s.elements = before.elements
	s.nodes = before.nodes
	s.outline.folded[el] = s.source[before.at:s.at]
	return err
}

// IsFolded reports whether el is a member. No element of a nil Outline is.
func (o *Outline) IsFolded(el *etree.Element) bool {
	return o != nil && el.Tag == o.member && o.folded[el] != ""
}

// Open gives a folded element its content while use runs.
func (o *Outline) Open(el *etree.Element, use func() error) error {
	defer func() { el.Child = nil }()
	source := o.folded[el]
	// The scope can be partial, because ParseOutline has checked that each prefix is bound.
	s := scanner{source: source, limits: o.limits, scope: scope{partial: true}, tree: newBuilder(source)}
	if err := s.content(el, el.FullTag()); err != nil {
		return err
	}
	return use()
}
