package xmltree

import "github.com/beevik/etree"

// builder makes the nodes of a tree. It takes them from slabs, because an
// allocation for each would cost more than the scanning.
type builder struct {
	// orphans wait for the end tag of their parent, and pending for the end of their tag.
	orphans []etree.Token
	pending []etree.Attr

	elements     slab[etree.Element]
	texts        slab[etree.CharData]
	comments     slab[etree.Comment]
	instructions slab[etree.ProcInst]
	attributes   slab[etree.Attr]
	children     slab[etree.Token]
}

func (b *builder) element() *etree.Element {
	el := &b.elements.take(1)[0]
	b.orphans = append(b.orphans, el)
	return el
}

func (b *builder) text(data string) {
	text := &b.texts.take(1)[0]
	text.Data, b.orphans = data, append(b.orphans, text)
}

func (b *builder) comment(data string) {
	comment := &b.comments.take(1)[0]
	comment.Data, b.orphans = data, append(b.orphans, comment)
}

func (b *builder) instruction(target, data string) {
	instruction := &b.instructions.take(1)[0]
	instruction.Target, instruction.Inst, b.orphans = target, data, append(b.orphans, instruction)
}

func (b *builder) addAttribute(a etree.Attr) { b.pending = append(b.pending, a) }

// takeAttributes returns those that were added since the last call.
func (b *builder) takeAttributes() []etree.Attr {
	attributes := b.attributes.take(len(b.pending))
	copy(attributes, b.pending)
	b.pending = b.pending[:0]
	return attributes
}

// mark is the place of the next node, for adopt.
func (b *builder) mark() int { return len(b.orphans) }

// adopt gives parent the nodes that were made since a mark and have no parent yet.
func (b *builder) adopt(parent *etree.Element, mark int) {
	parent.Child = b.children.take(len(b.orphans) - mark)[:0]
	for _, child := range b.orphans[mark:] {
		parent.AddChild(child)
	}
	b.orphans = b.orphans[:mark]
}

// slab hands out zero values from blocks that grow with the document.
type slab[T any] struct {
	free  []T
	taken int
}

// take returns a slice with no spare capacity, so that an append cannot reach its neighbour.
func (s *slab[T]) take(count int) []T {
	const least, most = 16, 512
	if count > len(s.free) {
		s.free = make([]T, max(count, min(max(s.taken, least), most)))
	}
	taken := s.free[:count:count]
	s.free, s.taken = s.free[count:], s.taken+count
	return taken
}
