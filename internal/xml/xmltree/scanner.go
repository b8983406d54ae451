package xmltree

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"
)

// BrowserBanner is what Chrome, Firefox and Safari show above an XML document.
const BrowserBanner = "This XML file does not appear to have any style information"

// scanner has one method for each production that it needs. A number in
// brackets is that of the production in XML 1.0, fifth edition.
type scanner struct {
	source string // UTF-8, of which decode has checked each character
	at     int
	limits Limits
	scope  scope
	tree   builder

	depth, elements, nodes int

	outline *Outline // nil unless members are folded
}

// document is [1] and [22]. It adds the line and column to each error.
func (s *scanner) document(inherited []etree.Attr) (*etree.Element, error) {
	s.tree = newBuilder(s.source)
	s.space() // XML allows no whitespace before the declaration, but we do
	length, _ := readDeclaration(s.rest())
	s.at += length
	root, err := s.rootAmidMisc()
	if err != nil {
		return nil, fmt.Errorf("%w (%s)", s.likeliest(err), position(s.source[:s.at]))
	}
	s.tree.adopt(&etree.Element{Attr: inherited}, 0)
	return root, nil
}

// rootAmidMisc reads the root element, and any Misc [27] before and after the root.
func (s *scanner) rootAmidMisc() (root *etree.Element, err error) {
	for s.space(); s.at < len(s.source) && err == nil; s.space() {
		switch {
		case s.sees(BrowserBanner):
			return nil, errors.New("a browser's banner stands above the XML; " +
				"save the file itself, not the text of the window")
		case s.sees("<![CDATA[") || !s.sees("<"):
			return nil, errors.New("there is text outside the root element")
		case s.sees("<!") || s.sees("<?"):
			err = s.misc()
		case s.sees("</"):
			return nil, errors.New("an end tag closes nothing")
		case root != nil:
			return nil, errors.New("there is a second root element")
		default:
			root, err = s.element()
		}
	}
	if root == nil && err == nil {
		return nil, errors.New("there is no XML element")
	}
	return root, err
}

// element is [39].
func (s *scanner) element() (*etree.Element, error) {
	s.depth++
	s.elements++
	if err := cmp.Or(s.limits.checkDepth(s.depth), s.limits.checkElements(s.elements), s.countNode()); err != nil {
		return nil, err
	}
	el := s.tree.element()
	outerDeclarations := len(s.scope.declared)
	name, empty, err := s.startTag(el)
	switch {
	case err != nil, empty: // there is no content to read
	case s.outline.folds(el, s.depth):
		err = s.foldContent(el, name)
	default:
		err = s.content(el, name)
	}
	s.depth--
	s.scope.declared = s.scope.declared[:outerDeclarations]
	return el, err
}

// startTag is [40] and [44].
func (s *scanner) startTag(el *etree.Element) (name string, empty bool, err error) {
	s.at += len("<")
	start := s.at
	el.Space, el.Tag, err = s.qualifiedName()
	if err != nil {
		return "", false, err
	}
	name = s.source[start:s.at]
	for count := 1; ; count++ {
		spaced := s.space()
		empty = s.take("/>")
		ended := empty || s.take(">")
		if ended {
			el.Attr = s.tree.takeAttributes()
			return name, empty, s.scope.checkNames(el)
		}
		if !spaced {
			return "", false, fmt.Errorf("in the tag %.60q, a space or the end of the tag is missing", name)
		}
		if err := cmp.Or(s.limits.checkAttributes(count), s.countNode()); err != nil {
			return "", false, err
		}
		if err := s.attribute(); err != nil {
			return "", false, err
		}
	}
}

// attribute is [41], with Eq [25] and AttValue [10].
func (s *scanner) attribute() error {
	prefix, local, err := s.qualifiedName()
	if err != nil {
		return err
	}
	a := etree.Attr{Space: prefix, Key: local}
	s.space()
	equals := s.take("=")
	s.space()
	quoted := s.sees(`"`) || s.sees("'")
	if !equals || !quoted {
		return fmt.Errorf("the attribute %.60q has no value in quotes", a.FullKey())
	}
	quote := s.rest()[:1]
	s.at += len(quote)
	raw, err := s.until(quote, "the value of an attribute")
	if err != nil {
		return err
	}
	a.Value, err = attributeValue(raw)
	if err != nil {
		return err
	}
	s.tree.addAttribute(a)
	return s.scope.declare(a, &s.limits)
}

// content is [43], with the end tag [42] that follows it.
func (s *scanner) content(el *etree.Element, name string) (err error) {
	firstChild := s.tree.mark()
	for err == nil {
		switch {
		case s.at == len(s.source):
			return cutShort(fmt.Sprintf("<%.60s>", name))
		case !s.sees("<"):
			err = s.text()
		case s.take("</"):
			s.tree.adopt(el, firstChild)
			return s.endTag(name)
		case s.take("<![CDATA["):
			err = s.cdata()
		case s.sees("<!") || s.sees("<?"):
			err = s.misc()
		default:
			_, err = s.element()
		}
	}
	return err
}

func (s *scanner) endTag(name string) error {
	named := s.take(name)
	s.space()
	if named && s.take(">") {
		return nil
	}
	return fmt.Errorf("an end tag closes nothing, since <%.60s> is open", name)
}

// text is CharData [14] and the references [67] among it.
func (s *scanner) text() error {
	raw := s.rest()
	end := strings.IndexByte(raw, '<')
	if end >= 0 {
		raw = raw[:end]
	}
	if strings.Contains(raw, "]]>") {
		return errors.New("text holds ]]>, which must be written ]]&gt;")
	}
	text, err := resolveReferences(withLineFeeds(raw))
	if err != nil {
		return err
	}
	s.at += len(raw)
	s.tree.text(text)
	return s.countNode()
}

// cdata is [18], after the "<![CDATA[".
func (s *scanner) cdata() error {
	text, err := s.until("]]>", "a CDATA section")
	if err != nil {
		return err
	}
	s.tree.text(withLineFeeds(text))
	return s.countNode()
}

// misc is a Comment [15] or a PI [16]. Any other markup belongs to a DTD.
func (s *scanner) misc() error {
	switch {
	case s.take("<!--"):
		return s.comment()
	case s.take("<?"):
		return s.instruction()
	case s.sees("<!-") || s.sees("<!["):
		return errors.New("a comment or a CDATA section is malformed")
	}
	return ErrDoctype
}

// comment is [15], after the "<!--".
func (s *scanner) comment() error {
	text, err := s.until("--", "a comment")
	if err != nil {
		return err
	}
	if !s.take(">") {
		return errors.New("a comment holds --")
	}
	s.tree.comment(withLineFeeds(text))
	return s.countNode()
}

// instruction is [16], after the "<?".
func (s *scanner) instruction() error {
	target, err := s.name()
	if err != nil {
		return err
	}
	if strings.EqualFold(target, "xml") { // [17]
		return errors.New("an XML declaration is malformed, or not at the start")
	}
	spaced := s.space()
	if !spaced && !s.sees("?>") {
		return fmt.Errorf("the processing instruction %.60q is malformed", target)
	}
	text, err := s.until("?>", "a processing instruction")
	if err != nil {
		return err
	}
	s.tree.instruction(target, withLineFeeds(text))
	return s.countNode()
}

// qualifiedName is QName, [7] of Namespaces in XML 1.0.
func (s *scanner) qualifiedName() (prefix, local string, err error) {
	first, err := s.name()
	if err != nil {
		return "", "", err
	}
	if !s.take(":") {
		return "", first, nil
	}
	second, err := s.name()
	if err != nil {
		return "", "", err
	}
	if s.sees(":") {
		return "", "", errMisplacedColon
	}
	return first, second, nil
}

var errMisplacedColon = errors.New("a name has a misplaced colon")

// name is a Name [5] without a colon: NCName, [4] of Namespaces in XML 1.0.
func (s *scanner) name() (string, error) {
	start := s.at
	s.at += nameLength(s.rest())
	if s.at > start {
		return s.source[start:s.at], nil
	}
	if s.sees(":") {
		return "", errMisplacedColon
	}
	return "", errors.New("a name is missing, or begins with a character that no name can; " +
		"a < in text must be written &lt;")
}

func (s *scanner) countNode() error {
	s.nodes++
	return s.limits.checkNodes(s.nodes)
}
