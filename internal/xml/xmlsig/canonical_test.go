package xmlsig

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/beevik/etree"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

func wide() xmltree.Limits {
	return xmltree.Limits{Depth: 32, Elements: 20000, Attributes: 64, Namespaces: 64, NamespaceName: 256, Prefix: 64}
}

// choices makes a document out of a fuzzer's bytes, one for each choice.
type choices struct{ left []byte }

func (c *choices) below(count int) int {
	if len(c.left) == 0 {
		return 0
	}
	choice := int(c.left[0]) % count
	c.left = c.left[1:]
	return choice
}

func (c *choices) pick(texts ...string) string { return texts[c.below(len(texts))] }

func (c *choices) element(depth int) string {
	name, attributes := c.pick("", "", "a:", "b:")+c.pick("g", "m", "é"), ""
	for _, declaration := range []string{"xmlns:unused", "xmlns:b", "xmlns", "xmlns:a"} {
		if c.below(4) == 3 {
			// The two prefixes share a namespace at times, and change their order.
			attributes += fmt.Sprintf(` %s="urn:%s"`, declaration, c.pick("1", "2", "3"))
		} else if declaration == "xmlns" && c.below(5) == 4 {
			attributes += ` xmlns=""`
		}
	}
	for _, attribute := range []string{"b:x", "z", "xml:lang", "a:y", "é", "k", "b:a", "a:w"} {
		if c.below(5) == 4 {
			attributes += c.pick(" ", "\r\n\t") + attribute + c.pick(`="plain"`, `='"'`, `="&lt;&amp;>'"`, `="&#9;&#10;&#13;"`, "=' é\t\r\n'", `=""`)
		}
	}
	content := ""
	for range c.below(5) {
		switch kind := c.below(5); {
		case depth > 0 && kind == 4:
			content += strings.Repeat(c.element(depth-1), 2)
		case depth > 0 && kind > 1:
			content += c.element(depth - 1)
		default:
			content += c.pick("text", " \r\n\t\r", "&lt;>&amp;&quot;&apos;", "&#13;", "ü𝄞", "<![CDATA[<&\r]]]>", "<!-- - <&\r\n -->", "<?pi  a ? <& ?>", "<?pi ?>")
		}
	}
	return "<" + name + attributes + ">" + content + "</" + name + ">"
}

// FuzzAgainstLibxml2 holds our canonical forms to those of xmllint, for a whole
// tree and for an outline. validate compares PrefixLists and subtrees with xmlsec1.
func FuzzAgainstLibxml2(f *testing.F) {
	st.Tool(f, "xmllint")
	random := rand.NewChaCha8([32]byte{})
	for range 150 {
		seed := make([]byte, 400)
		st.Must(random.Read(seed))
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed []byte) {
		c := &choices{seed}
		option := c.pick("--exc-c14n", "--c14n", "--exc-c14n", "--c14n11")
		form := canonicalizer{inclusive: option != "--exc-c14n", version11: option == "--c14n11", comments: true}
		document := `<g xmlns:b="urn:1" xmlns:a="urn:2"` + c.pick("", ` xmlns="urn:1"`, ` xmlns=""`) + ">" + c.element(3) + c.element(1) + "</g>"
		xmllint := st.Command(t, "xmllint", "--nonet", option, "-")
		xmllint.Stdin = strings.NewReader(document)
		want := st.Output(t, xmllint)

		root, outline := st.Must(xmltree.Parse([]byte(document), wide())), st.Must(xmltree.ParseOutline([]byte(document), wide(), "g", "m"))
		var whole, folded, left strings.Builder
		st.Must(0, errors.Join(form.write(&whole, root, Members{}), form.write(&folded, outline.Root, Members{outline, func(*etree.Element) {}})))
		root.WriteTo(&left, &etree.WriteSettings{CanonicalAttrVal: true, CanonicalEndTags: true, CanonicalText: true})
		for name, got := range map[string]string{"the form": whole.String(), "that of the outline": folded.String(), "what is left in the tree": left.String()} {
			if got != want {
				t.Fatalf("%s of %q: %s is\n%s, not\n%s", option, document, name, got, want)
			}
		}
	})
}

func TestCommentsLeaveTheTreeToo(t *testing.T) {
	root := st.Must(xmltree.Parse([]byte("<a><!--1-->b<!--2--><c/></a>"), wide()))
	var got strings.Builder
	st.Must(0, canonicalizer{}.write(&got, root, Members{}))
	st.Equal(t, "form", got.String(), "<a>b<c></c></a>")
	st.Equal(t, "children", fmt.Sprint(len(root.Child), root.Child[1].Index()), "2 1")
}

func numbered(count int, format string) string {
	var all strings.Builder
	for i := range count {
		fmt.Fprintf(&all, format, i)
	}
	return all.String()
}

func TestTheBudget(t *testing.T) {
	const xsi = "http://www.w3.org/2001/XMLSchema-instance"
	long := `xmlns:p="` + strings.Repeat("u", 250) + `"`
	for _, c := range []struct{ name, document, want string }{
		{"typed values", `<a xmlns:xsi="` + xsi + `">` + strings.Repeat(`<AttributeValue xsi:type="xs:string"/>`, 19000) + "</a>", ""},
		{"a new prefix for each, as Axis writes", "<a>" + numbered(19000, `<AttributeValue xmlns:ns%[1]d="`+xsi+`" ns%[1]d:type="xs:string">v</AttributeValue>`) + "</a>", ""},
		{"the same, as .NET writes, below many declarations", `<a xmlns:xsi="` + xsi + `"` + numbered(30, ` xmlns:p%d="u"`) + ">" +
			numbered(19000, `<AttributeValue xmlns:q%[1]d="http://www.w3.org/2001/XMLSchema" xsi:type="q%[1]d:string">v</AttributeValue>`) + "</a>", ""},
		{"every escape", `<a b='` + strings.Repeat(`"`, 100000) + `'/>`, ""},
		{"short tags that all differ", "<a>" + numbered(2000, `<a xmlns:p%d="u"/>`) + "</a>", "too many tags differ"},
		{"a long namespace name on each element", "<a " + long + ">" + strings.Repeat("<p:a/>", 2000) + "</a>", "8 times the size"},
	} {
		t.Run(c.name, func(t *testing.T) {
			err := canonicalizer{}.write(io.Discard, st.Must(xmltree.Parse([]byte(c.document), wide())), Members{})
			st.Equal(t, "a limit", errors.Is(err, xmltree.ErrLimit), c.want != "")
			st.Contains(t, fmt.Sprint(err), c.want)
			outline := st.Must(xmltree.ParseOutline([]byte(c.document), wide(), "g", "m"))
			st.Equal(t, "in metadata", canonicalizer{}.write(io.Discard, outline.Root, Members{Outline: outline}), nil)
		})
	}
}

func TestSelfTest(t *testing.T) {
	st.Equal(t, "this build", SelfTest(), nil)
	st.Contains(t, fmt.Sprint(checkKnown(canonicalizer{}, knownExclusive)), "canonicalizes XML wrongly", "goxmldsig")
	xmllint := st.Command(t, "xmllint", "--nonet", "--c14n", "-")
	xmllint.Stdin = strings.NewReader(knownDocument)
	st.Equal(t, "what libxml2 makes of it", st.Output(t, xmllint), knownInclusive)
}

// largestWrite measures what is gathered before it is hashed.
type largestWrite struct{ size int }

func (w *largestWrite) Write(data []byte) (int, error) {
	w.size = max(w.size, len(data))
	return len(data), nil
}

func TestTheFormIsWrittenInPiecesAndEndsAtItsLimit(t *testing.T) {
	document := `<g xmlns:p="` + strings.Repeat("u", 250) + `"><m><a>` + strings.Repeat("<p:a/>", 19000) + `</a></m><last b="" a=""/></g>`
	root, w := st.Must(xmltree.Parse([]byte(document), wide())), &largestWrite{}
	st.Equal(t, "a limit", errors.Is(canonicalizer{}.write(w, root, Members{}), xmltree.ErrLimit), true)
	st.Equal(t, "in pieces", w.size < 2*bufferSize, true)
	values := root.FindElements("m/a/*")
	st.Equal(t, "the first was written, and the last was not", fmt.Sprint(len(values[0].Attr), len(values[len(values)-1].Attr)), "1 0")
}

// failsOnce lets a later write succeed, so an error that is dropped stays dropped.
type failsOnce struct{ failed bool }

func (w *failsOnce) Write(data []byte) (int, error) {
	if w.failed {
		return len(data), nil
	}
	w.failed = true
	return 0, io.ErrShortWrite
}

func TestAnErrorDeepInAMemberEndsTheForm(t *testing.T) {
	document := "<g><m><a>" + strings.Repeat("x", 2*bufferSize) + "</a></m></g>"
	outline, read := st.Must(xmltree.ParseOutline([]byte(document), wide(), "g", "m")), 0
	err := canonicalizer{}.write(&failsOnce{}, outline.Root, Members{Outline: outline, Read: func(*etree.Element) { read++ }})
	st.Equal(t, "the error", errors.Is(err, io.ErrShortWrite), true)
	st.Equal(t, "members that were read", read, 0)
}
