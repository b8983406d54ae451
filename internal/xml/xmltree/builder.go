package xmltree

import (
	"strings"

	"github.com/beevik/etree"
)

// builder makes the nodes of a tree. It takes them from slabs, because an
// allocation for each would cost more than the scanning.
type builder struct {
	orphans []etree.Token // nodes that wait for the end tag of their parent
	pending []etree.Attr  // attributes that wait for the end of their tag

	elements     slab[etree.Element]
	texts        slab[etree.CharData]
	comments     slab[etree.Comment]
	instructions slab[etree.ProcInst]
	attributes   slab[etree.Attr]
	children     slab[etree.Token]
}

// newBuilder sizes the first block of each slab by the tags in the first 64 KiB of source.
func newBuilder(source string) builder {
	tags := strings.Count(source[:min(len(source), 64<<10)], "<")
	var b builder
	b.orphans = make([]etree.Token, 0, min(tags/2, maxBlock))
	b.pending = make([]etree.Attr, 0, 8)
	b.elements.next = tags/2 + minBlock
	b.attributes.next = tags / 2
	b.texts.next = tags / 4
	b.children.next = tags * 3 / 4
	return b
}

func (b *builder) element() *etree.Element {
	el := &b.elements.take(1)[0]
	b.orphans = append(b.orphans, el)
	return el
}

func (b *builder) text(data string) {
	text := &b.texts.take(1)[0]
	text.Data = data
	b.orphans = append(b.orphans, text)
}

func (b *builder) comment(data string) {
	comment := &b.comments.take(1)[0]
	comment.Data = data
	b.orphans = append(b.orphans, comment)
}

func (b *builder) instruction(target, data string) {
	instruction := &b.instructions.take(1)[0]
	instruction.Target = target
	instruction.Inst = data
	b.orphans = append(b.orphans, instruction)
}

func (b *builder) addAttribute(a etree.Attr) { b.pending = append(b.pending, a) }

// takeAttributes returns the attributes that were added since the last call.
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

// slab hands out zero values from blocks.
type slab[T any] struct {
	free []T
	next int // the size of the next block
	made int // the size of all blocks so far
}

const minBlock, maxBlock = 4, 512

// take returns a slice with no spare capacity, so that an append cannot reach its neighbour.
func (s *slab[T]) take(count int) []T {
	if count > len(s.free) {
		blockSize := min(max(s.next, minBlock), maxBlock)
		s.free = make([]T, max(count, blockSize))
		s.made += len(s.free)
		s.next = s.made / 4
	}
	taken := s.free[:count:count]
	s.free = s.free[count:]
	return taken
}
