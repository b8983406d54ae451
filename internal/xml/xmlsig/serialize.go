package xmlsig

import (
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// bufferSize is how much is gathered before it is hashed.
const bufferSize = 1 << 10

var buffers = sync.Pool{New: func() any { return new([4 * bufferSize]byte) }}

// serializer writes a tree as Canonical XML §2.3 says, with the declarations
// that the skeleton has. It also changes each element to match what was written,
// so that nobody can later read from the tree anything that was not hashed.
type serializer struct {
	w        io.Writer
	skeleton *skeleton
	comments bool
	members  Members

	buffer   []byte
	written  int
	declared []etree.Attr // by the open elements of the output, innermost last
	ordered  []attribute  // reused for each tag
}

// attribute is an attribute that is not a namespace declaration.
type attribute struct {
	namespace string
	*etree.Attr
}

func (a attribute) compare(b attribute) int {
	if a.namespace != b.namespace {
		return strings.Compare(a.namespace, b.namespace)
	}
	return strings.Compare(a.Key, b.Key)
}

func serialize(w io.Writer, root *etree.Element, skeleton *skeleton, comments bool, members Members) error {
	buffer := buffers.Get().(*[4 * bufferSize]byte)
	defer buffers.Put(buffer)
	s := serializer{w: w, skeleton: skeleton, comments: comments, members: members, buffer: buffer[:0]}
	s.declared = make([]etree.Attr, 0, 4)
	s.ordered = make([]attribute, 0, 4)
	if err := s.element(root, skeleton.outside); err != nil {
		return err
	}
	return s.flush()
}

func (s *serializer) flush() error {
	s.written += len(s.buffer)
	if err := s.skeleton.budget.checkOutput(s.written); err != nil {
		return err
	}
	_, err := s.w.Write(s.buffer)
	s.buffer = s.buffer[:0]
	return err
}

func (s *serializer) element(el *etree.Element, parent *tag) (err error) {
	own := s.skeleton.find(el, parent)
	outer := len(s.declared)
	if own != parent {
		s.declared = append(s.declared, own.canonical...)
	}
	s.setAttributes(el, s.declared[outer:])
	s.buffer = appendStartTag(s.buffer, el)
	if s.members.Outline.IsFolded(el) {
		err = s.members.Outline.Open(el, func() error { return s.member(el, own) })
	} else {
		err = s.content(el, own)
	}
	s.buffer = appendEndTag(s.buffer, el)
	s.declared = s.declared[:outer]
	return err
}

func (s *serializer) member(el *etree.Element, own *tag) error {
	if err := s.content(el, own); err != nil {
		return err
	}
	s.members.Read(el)
	return nil
}

// setAttributes leaves el with these declarations, and then its other attributes
// by namespace and local name.
func (s *serializer) setAttributes(el *etree.Element, declarations []etree.Attr) {
	s.ordered = s.ordered[:0]
	for i := range el.Attr {
		a := &el.Attr[i]
		switch {
		case !concernsNamespaces(*a):
			s.ordered = append(s.ordered, attribute{"", a})
		case a.Space != "" && a.Space != "xmlns":
			s.ordered = append(s.ordered, attribute{xmltree.Bound(s.declared, a.Space), a})
		}
	}
	sameAttributes := len(declarations) == 0 && len(s.ordered) == len(el.Attr)
	if sameAttributes && slices.IsSortedFunc(s.ordered, attribute.compare) {
		return
	}
	slices.SortFunc(s.ordered, attribute.compare)
	el.Attr = make([]etree.Attr, 0, len(declarations)+len(s.ordered))
	el.Attr = append(el.Attr, declarations...)
	for _, a := range s.ordered {
		el.Attr = append(el.Attr, *a.Attr)
	}
}

func (s *serializer) content(el *etree.Element, own *tag) error {
	hadComments := false
	for _, token := range el.Child {
		switch t := token.(type) {
		case *etree.Element:
			if err := s.element(t, own); err != nil {
				return err
			}
		case *etree.CharData:
			s.buffer = appendEscaped(s.buffer, t.Data, &textEscapes)
		case *etree.ProcInst:
			s.buffer = appendInstruction(s.buffer, t)
		case *etree.Comment:
			hadComments = true
			if s.comments {
				s.buffer = appendComment(s.buffer, t)
			}
		}
		if len(s.buffer) >= bufferSize {
			if err := s.flush(); err != nil {
				return err
			}
		}
	}
	if hadComments && !s.comments {
		el.Child = slices.DeleteFunc(el.Child, isComment)
		el.ReindexChildren()
	}
	return nil
}

func isComment(token etree.Token) bool {
	_, comment := token.(*etree.Comment)
	return comment
}

func appendStartTag(out []byte, el *etree.Element) []byte {
	out = append(out, '<')
	out = appendName(out, el.Space, el.Tag)
	for i := range el.Attr {
		a := &el.Attr[i]
		out = append(out, ' ')
		out = appendName(out, a.Space, a.Key)
		out = append(out, `="`...)
		out = appendEscaped(out, a.Value, &attributeEscapes)
		out = append(out, '"')
	}
	return append(out, '>')
}

func appendEndTag(out []byte, el *etree.Element) []byte {
	out = append(out, "</"...)
	out = appendName(out, el.Space, el.Tag)
	return append(out, '>')
}

func appendComment(out []byte, comment *etree.Comment) []byte {
	out = append(out, "<!--"...)
	out = append(out, comment.Data...)
	return append(out, "-->"...)
}

func appendName(out []byte, prefix, local string) []byte {
	if prefix != "" {
		out = append(out, prefix...)
		out = append(out, ':')
	}
	return append(out, local...)
}

func appendInstruction(out []byte, instruction *etree.ProcInst) []byte {
	out = append(out, "<?"...)
	out = append(out, instruction.Target...)
	if instruction.Inst != "" {
		out = append(out, ' ')
		out = append(out, instruction.Inst...)
	}
	return append(out, "?>"...)
}

// The escapes of text and of attribute values, by byte. They never change.
var (
	textEscapes      = [256]string{'&': "&amp;", '<': "&lt;", '>': "&gt;", '\r': "&#xD;"}
	attributeEscapes = [256]string{
		'&': "&amp;", '<': "&lt;", '"': "&quot;", '\t': "&#x9;", '\n': "&#xA;", '\r': "&#xD;",
	}
)

func appendEscaped(out []byte, text string, escapes *[256]string) []byte {
	start := 0
	for i := range len(text) {
		escape := escapes[text[i]]
		if escape != "" {
			out = append(out, text[start:i]...)
			out = append(out, escape...)
			start = i + 1
		}
	}
	return append(out, text[start:]...)
}
