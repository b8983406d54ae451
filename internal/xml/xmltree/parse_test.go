package xmltree

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/beevik/etree"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func few() Limits {
	return Limits{Depth: 12, Elements: 100, Attributes: 8, Namespaces: 8, NamespaceName: 40, Prefix: 8}
}

// describe spells out a tree, with adjacent texts joined.
func describe(el *etree.Element) string {
	all, text := "<"+el.Space+"|"+el.Tag, ""
	for _, a := range el.Attr {
		all += fmt.Sprintf(" %s|%s=%q", a.Space, a.Key, a.Value)
	}
	add := func(node string) {
		if text != "" {
			all += fmt.Sprintf(" %q", text)
		}
		all, text = all+node, ""
	}
	for _, token := range el.Child {
		switch t := token.(type) {
		case *etree.CharData:
			text += t.Data
		case *etree.Element:
			add(describe(t))
		case *etree.Comment:
			add(fmt.Sprintf(" !%q", t.Data))
		case *etree.ProcInst:
			add(fmt.Sprintf(" ?%s%q", t.Target, t.Inst))
		}
	}
	add(">")
	return all
}

type parseCase struct{ name, document, want string }

func wellFormed() []parseCase {
	return []parseCase{
		{"spaces in tags", "<a\n b\t=\r'1'  c = \"2\" ></a\n>", `<|a |b="1" |c="2">`},
		{"a whole declaration", `<?xml version = '1.7' encoding="UTF-8" standalone='no' ?><a/>`, `<|a>`},
		{"a target that begins with xml", `<?xml-stylesheet a?><a><?xmlx?></a>`, `<|a ?xmlx"">`},
		{"references", `<a b="&quot;&apos;&#x9;">&lt;&gt;&amp;amp;&#0065;&#x10FFFF;&#xe9;</a>`, `<|a |b="\"'\t" "<>&amp;A\U0010ffffé">`},
		{"line endings", "<a>1\r\n2\r3\r\r\n&#13;\n<![CDATA[\r\n]]><!--\r--><?p a\r\n?></a>", `<|a "1\n2\n3\n\n\r\n\n" !"\n" ?p"a\n">`},
		{"line endings in a value", "<a b='1\r\n2\r3\n4' c='\t' d='&#10;&#13;'/>", `<|a |b="1 2 3 4" |c=" " |d="\n\r">`},
		{"markup that is text", `<a b=">]]>" c='"'>>]]<![CDATA[<&]]]]>&gt;</a>`, `<|a |b=">]]>" |c="\"" ">]]<&]]>">`},
		{"comments", `<!----><a><!-- - > <!- --></a><!--x-->`, `<|a !" - > <!- ">`},
		{"an instruction", `<a><?p   a ? > ??></a>`, `<|a ?p"a ? > ?">`},
		{"names of the fifth edition", "<\u2070\U00010000 _-.9\u00b7\u203f=''/>", "<|\u2070\U00010000 |_-.9\u00b7\u203f=\"\">"},
		{"the replacement character", "<a>\ufffd\u0085</a>", `<|a "` + "\ufffd" + `\u0085">`},
		{"one local name in three namespaces", `<a k="" p:k="" xml:k="" xmlns="u" xmlns:p="u"/>`, `<|a |k="" p|k="" xml|k="" |xmlns="u" xmlns|p="u">`},
		{"a prefix that is bound anew", `<p:a xmlns:p="u" xmlns:q="u"><b xmlns:q="v" p:k="" q:k=""/></p:a>`, `<p|a xmlns|p="u" xmlns|q="u"<|b xmlns|q="v" p|k="" q|k="">>`},
		{"xml bound to its own", `<a xmlns:xml="` + xmlNamespace + `" xmlns=""/>`, `<|a xmlns|xml="` + xmlNamespace + `" |xmlns="">`},
		{"a mark and its declaration", "\ufeff<?xml version='1.0' encoding='utf-8'?><a/>", `<|a>`},
		{"a mark, and .NET's declaration", "\ufeff<?xml version='1.0' encoding='utf-16'?><a/>", `<|a>`},
		{"UTF-16 without a mark", utf16LE("<?xml version='1.0' encoding='utf-8'?><a/>"), `<|a>`},
		{"Latin-1", " <?xml version='1.0' encoding='latin1'?><a>\xe9\x80</a>", `<|a "é\u0080">`},
		{"Windows-1252", "<?xml version='1.0' encoding='cp1252'?><a>\x80</a>", `<|a "€">`},
	}
}

func utf16LE(ascii string) string { return strings.Join(strings.Split(ascii, ""), "\x00") + "\x00" }

func TestWellFormed(t *testing.T) {
	for _, c := range wellFormed() {
		t.Run(c.name, func(t *testing.T) { st.Equal(t, "tree", describe(st.Must(Parse([]byte(c.document), few()))), c.want) })
	}
}

func malformed() []parseCase {
	return []parseCase{
		{"only a comment", "<!---->", "no XML element"},
		{"two roots", "<a/><a/>", "second root"},
		{"CDATA after the root", "<a/><![CDATA[ ]]>", "outside the root"},
		{"a reference before the root", "&#32;<a/>", "outside the root"},
		{"an end tag first", "</a>", "closes nothing"},
		{"a longer end tag", "<a></ab>", "closes nothing"},
		{"an attribute in an end tag", "<a></a b=''>", "closes nothing"},
		{"a space before a name", "< a/>", "name is missing"},
		{"a digit first", "<a 1=''/>", "name is missing"},
		{"a digit first in a local name", "<p:1 xmlns:p='u'/>", "name is missing"},
		{"a sign that is no letter", "<\u00d7/>", "name is missing"},
		{"two colons", "<a:b:c/>", "colon"},
		{"a colon first", "<:a/>", "colon"},
		{"no space between attributes", "<a b=''c=''/>", "a space or the end of the tag is missing (line 1, column 8)"},
		{"a space in />", "<a/ >", "end of the tag"},
		{"no value", "<a b/>", "no value in quotes"},
		{"no =", "<a b ''/>", "no value in quotes"},
		{"no quotes", "<a b=c/>", "no value in quotes"},
		{"no closing quote", "<a b='c/>", "ends inside the value of an attribute"},
		{"< in a value", "<a b='<'/>", "holds a <"},
		{"]]> in text", "<a>]]></a>", "]]>"},
		{"a bare &", "<a>&</a>", "an & begins"},
		{"no semicolon", "<a b='&amp'/>", "an & begins"},
		{"an unknown entity", "<a>&nbsp;</a>", "an & begins"},
		{"digits without #", "<a>&65;</a>", "an & begins"},
		{"a capital X", "<a>&#X41;</a>", "an & begins"},
		{"a sign in a number", "<a>&#+65;</a>", "an & begins"},
		{"a reference to NUL", "<a>&#0;</a>", "an & begins"},
		{"a reference to a surrogate", "<a>&#xD800;</a>", "an & begins"},
		{"a number that wraps", "<a>&#4294967361;</a>", "an & begins"},
		{"NUL in a comment", "<a>\n<!--é\x00--></a>", "U+0000 is not allowed in XML (line 2, column 6)"},
		{"U+FFFE", "<a>\ufffe</a>", "U+FFFE"},
		{"overlong UTF-8", "<a>\xc0\xbc</a>", "not UTF-8"},
		{"half a surrogate pair", utf16LE("<a>") + "\x00\xd8" + utf16LE("</a>"), "half a character"},
		{"an odd length", utf16LE("<a/>") + " ", "half a character"},
		{"-- in a comment", "<a><!-- -- --></a>", "holds --"},
		{"a comment that ends in -", "<a><!-- ---></a>", "holds --"},
		{"half a comment", "<a><!- --></a>", "malformed"},
		{"CDATA in small letters", "<a><![cdata[]]></a>", "malformed"},
		{"a DOCTYPE", "<!DOCTYPE a><a/>", "DOCTYPE"},
		{"no target", "<a><? a?></a>", "name is missing"},
		{"a colon in a target", "<a><?a:b?></a>", "malformed"},
		{"a target of XML", "<a><?XmL?></a>", "XML declaration"},
		{"no version", "<?xml encoding='utf-8'?><a/>", "XML declaration"},
		{"version 2", "<?xml version='2.0'?><a/>", "XML declaration"},
		{"unlike quotes", `<?xml version="1.0'?><a/>`, "XML declaration"},
		{"the wrong order", "<?xml version='1.0' standalone='no' encoding='utf-8'?><a/>", "XML declaration"},
		{"a declaration after a comment", "<!----><?xml version='1.0'?><a/>", "not at the start"},
		{"an unknown encoding", "<?xml version='1.0' encoding='EBCDIC'?><a/>", "not supported"},
		{"a byte that Windows-1252 lacks", "<?xml version='1.0' encoding='cp1252'?><a>\x81</a>", "Windows-1252"},
		{"UTF-8's mark on Latin-1", "\ufeff<?xml version='1.0' encoding='latin1'?><a/>", "mark says UTF-8"},
		{"UTF-16's mark on UTF-8", "\xff\xfe" + utf16LE("<?xml version='1.0' encoding='utf-8'?><a/>"), "mark says UTF-16"},
		{"an attribute twice", "<a b='' c='' b=''/>", "twice"},
		{"twice under two prefixes", "<a xmlns:p='u' xmlns:q='u' p:k='' k='' q:k=''/>", "twice"},
		{"a prefix out of scope", "<a><b xmlns:p='u'/><p:c/></a>", "unbound"},
		{"an attribute's prefix", "<a p:k=''/>", "unbound"},
		{"an element of xmlns", "<xmlns:a/>", "prefix xmlns"},
		{"an empty binding", "<a xmlns:p=''/>", "empty"},
		{"xmlns declared", "<a xmlns:xmlns='u'/>", "reserved"},
		{"xmlns's namespace", "<a xmlns='" + xmlnsNamespace + "'/>", "reserved"},
		{"xml's namespace", "<a xmlns:p='" + xmlNamespace + "'/>", "reserved"},
	}
}

func TestMalformed(t *testing.T) {
	for _, c := range malformed() {
		t.Run(c.name, func(t *testing.T) {
			_, err := Parse([]byte(c.document), few())
			st.Contains(t, fmt.Sprint(err), c.want)
		})
	}
}

func TestEveryBeginningOfADocumentIsCutShort(t *testing.T) {
	const document = `<p:a xmlns:p='u'>t<!--c--><?p i?><![CDATA[d]]><b c = "d" /></p:a>`
	for length := 1; length < len(document); length++ {
		_, err := Parse([]byte(document[:length]), few())
		st.Contains(t, fmt.Sprint(length, err), "cut short")
	}
}

func TestEachLimitIsExact(t *testing.T) {
	numbered := func(count int, format string) (all string) {
		for i := range count {
			all += fmt.Sprintf(format, i)
		}
		return all
	}
	in := func(unit string) func(int) string {
		return func(n int) string { return "<a>" + strings.Repeat(unit, n-1) + "</a>" }
	}
	for _, c := range []struct {
		name     string
		limit    int
		document func(int) string
	}{
		{"deep", 12, func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }},
		{"elements", 100, in("<a/>")},
		{"nodes", 600, in("<!---->")},
		{"nodes", 600, in("<?a?>")},
		{"nodes", 600, in("<![CDATA[]]>")},
		{"nodes", 600, func(n int) string { return "<a b=''>t" + strings.Repeat("<?a?>", n-3) + "</a>" }},
		{"attributes", 8, func(n int) string { return "<a" + numbered(n, ` a%d=">=="`) + "/>" }},
		{"namespace declarations", 8, func(n int) string { return "<a xmlns='u'><a" + numbered(n-1, " xmlns:p%d='u'") + "/></a>" }},
		{"namespace name", 40, func(n int) string { return "<a xmlns='" + strings.Repeat("&#65;", n) + "'/>" }},
		{"prefix", 8, func(n int) string { return "<a xmlns:" + strings.Repeat("p", n) + "='u'/>" }},
	} {
		t.Run(c.name, func(t *testing.T) {
			st.Must(Parse([]byte(c.document(c.limit)), few()))
			past := []byte(c.document(c.limit + 1))
			_, err := Parse(past, few())
			st.Equal(t, "a limit", errors.Is(err, ErrLimit), true)
			st.Contains(t, err.Error(), c.name, fmt.Sprint(c.limit))
		})
	}
}

func TestAFragmentMayHaveUnboundPrefixes(t *testing.T) {
	root := st.Must(ParseFragment([]byte("<p:a q:k='' r:k='' k=''/>"), few(), Declaration("p", "u")))
	st.Equal(t, "namespace", root.NamespaceURI(), "u")
	_, err := ParseFragment([]byte("<a q:k='' q:k=''/>"), few())
	st.Contains(t, fmt.Sprint(err), "twice")
}

func TestAnAppendDoesNotReachANeighbour(t *testing.T) {
	root := st.Must(Parse([]byte("<a><b k='1'>1</b><c k='2'>2</c></a>"), few()))
	first := root.ChildElements()[0]
	first.CreateAttr("new", "")
	first.CreateText("new")
	st.Equal(t, "the neighbour", describe(root.ChildElements()[1]), `<|c |k="2" "2">`)
}

func TestOutline(t *testing.T) {
	deep := strings.Repeat("<g>", maxFoldDepth) + "<m>x</m>" + strings.Repeat("</g>", maxFoldDepth)
	for _, c := range []parseCase{
		{"members", "<g xmlns:p='u'><m k=''><p:e/></m><m/><g><p:m>x</p:m></g><m><m>x</m></m></g>", `<|g xmlns|p="u"<|m |k=""><|m><|g<p|m>><|m>>`},
		{"not below another element", "<g><g>x</g><e><m>x</m><g><m>x</m></g></e></g>", `<|g<|g "x"><|e<|m "x"><|g<|m "x">>>>`},
		{"the limits count one member at a time", "<g>" + strings.Repeat("<m>"+strings.Repeat("<e/><?a?><?a?><?a?><?a?>", 90)+"</m>", 2) + "</g>", "<|g<|m><|m>>"},
		{"not the root", "<m><m>x</m></m>", `<|m<|m "x">>`},
		{"not too deep", deep, describe(st.Must(Parse([]byte(deep), few())))},
		{"a mark overrules the declaration", "\xff\xfe" + utf16LE("<?xml version='1.0' encoding='utf-8'?><g/>"), "<|g>"},
	} {
		t.Run(c.name, func(t *testing.T) {
			st.Equal(t, "outline", describe(st.Must(ParseOutline([]byte(c.document), few(), "g", "m")).Root), c.want)
		})
	}
	outline := st.Must(ParseOutline([]byte("<g xmlns:p='u'><m><p:e>x</p:e></m></g>"), few(), "g", "m"))
	member := outline.Root.ChildElements()[0]
	st.Must(0, outline.Open(member, func() error {
		st.Equal(t, "open", Text(Named(member, "u", "e")[0]), "x")
		return nil
	}))
	st.Equal(t, "closed again", len(member.Child), 0)
	for document, want := range map[string]string{"<g><m><p:e/></m></g>": "unbound", "<g>\x00</g>": "U+0000", "<g><m>" + strings.Repeat("<e/>", 99) + "</m></g>": "100 elements"} {
		_, err := ParseOutline([]byte(document), few(), "g", "m")
		st.Contains(t, fmt.Sprint(err), want)
	}
}

func TestWhatIsReadIsCopiedOut(t *testing.T) {
	document := []byte("<a k='value'>text</a>")
	root := st.Must(ParseOutline(document, few(), "g", "m")).Root
	exact, _ := Exact(root, "k")
	read := []string{exact, Attr(root, "k"), Text(root), Value(root)}
	clear(document)
	st.Equal(t, "read", fmt.Sprint(read), "[value value text text]")
}

func TestEachByteIsJudgedInEachPlace(t *testing.T) {
	for c := range 256 {
		for place := range 17 {
			text := []byte(strings.Repeat(" ", 17))
			text[place] = byte(c)
			allowed := c == '\t' || c == '\n' || c == '\r' || 0x20 <= c && c < 0x80
			st.Equal(t, fmt.Sprintf("%q", text), checkCharacters(string(text)) == nil, allowed)
		}
	}
}

func TestBindingsAndBase64(t *testing.T) {
	for _, text := range []string{"YW Jj", "YW\tJj", "\nYW\r\nJj"} {
		root := st.Must(Parse([]byte("<a>"+text+"</a>"), few(), Declaration("", "u")))
		st.Equal(t, "decoded", string(st.Must(Base64(root))), "abc")
		st.Equal(t, "bindings", root.NamespaceURI()+" "+Namespace(root, "xml"), "u "+xmlNamespace)
	}
}

func TestWhereADocumentIsCutShort(t *testing.T) {
	for inside, document := range map[string]string{
		"a CDATA section":          "<a><![CDATA[x",
		"a comment":                "<a><!--x",
		"a processing instruction": "<a><?p x",
	} {
		t.Run(inside, func(t *testing.T) {
			_, err := Parse([]byte(document), few())
			st.Contains(t, fmt.Sprint(err), "ends inside "+inside)
		})
	}
}

func TestWhitespaceAloneIsAnEmptyValue(t *testing.T) {
	st.Equal(t, "value", Value(st.Must(Parse([]byte("<a> \t </a>"), few()))), "")
}
