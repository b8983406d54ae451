// Package xmltree reads untrusted XML into an etree, within limits.
//
// The tokens come from encoding/xml. This package adds what that leaves
// undone: encodings, attribute-value normalisation, duplicate attributes,
// namespace well-formedness, a single root, and the refusal of any DOCTYPE.
package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// The causes that callers tell apart. Any other error means malformed XML.
var (
	ErrDoctype = errors.New("a DOCTYPE is not allowed")
	ErrLimit   = errors.New("limit exceeded")
	ErrUnbound = errors.New("unbound namespace prefix")
)

const (
	xmlNamespace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsNamespace = "http://www.w3.org/2000/xmlns/"

	// nodesPerElement leaves each element room for its text, its indentation,
	// and the type attribute and two declarations that Shibboleth gives it.
	nodesPerElement = 6
)

// Parse reads a document and returns its root. The root's parent holds it and
// the processing instructions around it. inherited are the namespace
// declarations that were in scope where the document was cut out.
func Parse(doc []byte, limits Limits, inherited ...etree.Attr) (*etree.Element, error) {
	return parse(doc, limits, inherited, false)
}

// ParseFragment is Parse for a document of whose surroundings only a part can be
// trusted. A prefix that neither it nor inherited declares has no namespace.
func ParseFragment(doc []byte, limits Limits, inherited ...etree.Attr) (*etree.Element, error) {
	return parse(doc, limits, inherited, true)
}

func parse(doc []byte, limits Limits, inherited []etree.Attr, fragment bool) (*etree.Element, error) {
	doc, err := normalize(doc)
	if err != nil {
		return nil, err
	}
	top := etree.NewElement("")
	top.Attr = inherited
	p := parser{doc: doc, limits: limits, fragment: fragment, open: top, scope: slices.Clone(inherited)}
	decoder := xml.NewDecoder(bytes.NewReader(doc))
	decoder.CharsetReader = func(_ string, alreadyUTF8 io.Reader) (io.Reader, error) { return alreadyUTF8, nil }
	for {
		err := p.next(decoder)
		switch {
		case err == nil:
			continue
		case !errors.Is(err, io.EOF):
			return nil, err
		case p.root == nil:
			return nil, errors.New("there is no XML element")
		case len(p.marks) > 0:
			return nil, fmt.Errorf("the document ends inside <%.60s>; was it cut short?", p.open.FullTag())
		}
		return p.root, nil
	}
}

type parser struct {
	doc        []byte
	limits     Limits
	fragment   bool
	root, open *etree.Element
	scope      []etree.Attr // namespace declarations, innermost last
	marks      []int        // len(scope) outside each open element
	elements   int
	nodes      int
}

func (p *parser) next(decoder *xml.Decoder) error {
	from := decoder.InputOffset()
	if err := p.lookAhead(p.doc[from:]); err != nil {
		return err
	}
	token, err := decoder.RawToken()
	if err != nil {
		return err
	}
	switch t := token.(type) {
	case xml.StartElement:
		err = p.start(t, p.doc[from:decoder.InputOffset()])
	case xml.EndElement:
		return p.end(t)
	case xml.CharData:
		if len(p.marks) > 0 {
			p.open.CreateText(string(t))
		} else if len(bytes.Trim(t, whitespace)) > 0 {
			err = errors.New("there is text outside the root element")
		}
	case xml.Comment:
		p.open.CreateComment(string(t))
	case xml.ProcInst:
		if !strings.EqualFold(t.Target, "xml") {
			p.open.CreateProcInst(t.Target, string(t.Inst))
		} else if from != 0 {
			err = errors.New("an XML declaration is not at the start")
		}
	}
	if p.nodes++; p.nodes > nodesPerElement*p.limits.Elements {
		return fmt.Errorf("%w: more than %d nodes", ErrLimit, nodesPerElement*p.limits.Elements)
	}
	return err
}

// lookAhead refuses the two tokens that encoding/xml would read whole, at any
// size, before we could count: a declaration and a tag full of attributes.
func (p *parser) lookAhead(rest []byte) error {
	if len(rest) < 3 || rest[0] != '<' {
		return nil
	}
	if rest[1] == '!' && rest[2] != '-' && rest[2] != '[' {
		return ErrDoctype
	}
	if rest[1] == '!' || rest[1] == '?' || rest[1] == '/' {
		return nil
	}
	// A tag holds no '<', and one '=' for each attribute besides those in values.
	if end := bytes.IndexByte(rest[1:], '<'); end >= 0 {
		rest = rest[:end+1]
	}
	const equalsPerAttribute = 64
	most := equalsPerAttribute * p.limits.Attributes
	if len(rest) <= most {
		return nil
	}
	if end := bytes.LastIndexByte(rest, '>'); end >= 0 {
		rest = rest[:end]
	}
	if bytes.Count(rest, []byte("=")) > most {
		return p.tooManyAttributes()
	}
	return nil
}

func (p *parser) tooManyAttributes() error {
	return fmt.Errorf("%w: more than %d attributes on one element", ErrLimit, p.limits.Attributes)
}

func (p *parser) start(tag xml.StartElement, source []byte) error {
	p.elements++
	p.nodes += len(tag.Attr)
	switch {
	case len(p.marks) == 0 && p.root != nil:
		return errors.New("there is a second root element")
	case len(p.marks) >= p.limits.Depth:
		return fmt.Errorf("%w: elements are nested more than %d deep", ErrLimit, p.limits.Depth)
	case p.elements > p.limits.Elements:
		return fmt.Errorf("%w: more than %d elements", ErrLimit, p.limits.Elements)
	case len(tag.Attr) > p.limits.Attributes:
		return p.tooManyAttributes()
	}
	attrs, err := normalizedAttributes(tag, source)
	if err != nil {
		return err
	}
	el := p.open.CreateElement("")
	el.Space, el.Tag, el.Attr = tag.Name.Space, tag.Name.Local, attrs
	if p.root == nil {
		p.root = el
	}
	p.open, p.marks = el, append(p.marks, len(p.scope))
	if err := p.declare(attrs); err != nil {
		return err
	}
	return p.checkNames(el)
}

func (p *parser) end(tag xml.EndElement) error {
	last := len(p.marks) - 1
	if last < 0 || tag.Name.Space != p.open.Space || tag.Name.Local != p.open.Tag {
		return fmt.Errorf("the end tag of %.60q closes nothing of that name", tag.Name.Local)
	}
	p.open, p.scope, p.marks = p.open.Parent(), p.scope[:p.marks[last]], p.marks[:last]
	return nil
}

// normalizedAttributes applies XML 1.0 §3.3.3: a literal tab or line break in a
// value is a space, while one written as a reference stays. encoding/xml
// reports both alike, so such a tag is read again with the literal ones blanked.
func normalizedAttributes(tag xml.StartElement, source []byte) ([]etree.Attr, error) {
	if slices.ContainsFunc(tag.Attr, func(a xml.Attr) bool { return strings.ContainsAny(a.Value, "\t\n") }) {
		blanked := strings.NewReplacer("\t", " ", "\n", " ").Replace(string(source))
		token, err := xml.NewDecoder(strings.NewReader(blanked)).RawToken()
		if err != nil {
			return nil, err
		}
		tag, _ = token.(xml.StartElement)
	}
	attrs := make([]etree.Attr, len(tag.Attr))
	for i, a := range tag.Attr {
		attrs[i] = etree.Attr{Space: a.Name.Space, Key: a.Name.Local, Value: a.Value}
	}
	return attrs, nil
}

// declare brings an element's namespace declarations into scope.
func (p *parser) declare(attrs []etree.Attr) error {
	for _, a := range attrs {
		prefix, ok := Declares(a)
		switch {
		case !ok:
			continue
		case len(a.Value) > p.limits.NamespaceName:
			return fmt.Errorf("%w: a namespace name is longer than %d bytes", ErrLimit, p.limits.NamespaceName)
		case len(prefix) > p.limits.Prefix:
			return fmt.Errorf("%w: a namespace prefix is longer than %d bytes", ErrLimit, p.limits.Prefix)
		case prefix == "xmlns", a.Value == xmlnsNamespace, (prefix == "xml") != (a.Value == xmlNamespace):
			return errors.New("a reserved namespace or prefix is declared")
		case prefix != "" && a.Value == "":
			return fmt.Errorf("the prefix %.40q is declared as empty", prefix)
		}
		p.scope = append(p.scope, a)
	}
	if len(p.scope) > p.limits.Namespaces {
		return fmt.Errorf("%w: more than %d namespace declarations in scope", ErrLimit, p.limits.Namespaces)
	}
	return nil
}

// checkNames requires every prefix to be bound, and no attribute to appear
// twice, be it under two prefixes for one namespace.
func (p *parser) checkNames(el *etree.Element) error {
	if el.Space == "xmlns" {
		return errors.New("an element has the prefix xmlns")
	}
	if _, err := p.resolve(el.Space, el.Tag); err != nil {
		return err
	}
	names := make([]xml.Name, 0, 8)
	for _, a := range el.Attr {
		name, err := p.resolve(a.Space, a.Key)
		if err != nil {
			return err
		}
		if slices.Contains(names, name) {
			return fmt.Errorf("the attribute %.60q appears twice", a.FullKey())
		}
		names = append(names, name)
	}
	return nil
}

func (p *parser) resolve(prefix, local string) (xml.Name, error) {
	if strings.IndexByte(local, ':') >= 0 {
		return xml.Name{}, fmt.Errorf("the name %.60q has a misplaced colon", local)
	}
	switch prefix {
	case "":
		return xml.Name{Local: local}, nil
	case "xml":
		return xml.Name{Space: xmlNamespace, Local: local}, nil
	case "xmlns":
		return xml.Name{Space: xmlnsNamespace, Local: local}, nil
	}
	for i := len(p.scope) - 1; i >= 0; i-- {
		if a := &p.scope[i]; a.Key == prefix {
			return xml.Name{Space: a.Value, Local: local}, nil
		}
	}
	if p.fragment {
		return xml.Name{Local: prefix + ":" + local}, nil
	}
	return xml.Name{}, fmt.Errorf("%w %.40q", ErrUnbound, prefix)
}
