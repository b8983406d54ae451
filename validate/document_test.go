package validate_test

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestEncodings(t *testing.T) {
	signed := st.Sign(st.Edit(st.Draft{Subject: "zoë"}.XML(), "<saml:Subject>", "<saml:Subject>\n"))
	declare := func(name string) string { return `<?xml version="1.0" encoding="` + name + `"?>` + "\n" + signed }
	in := func(e encoding.Encoding, text string) string { return st.Must(e.NewEncoder().String(text)) }
	for name, xml := range map[string]string{
		"declaration":             declare("UTF-8"),
		"blank lines first":       "\n\n" + declare("utf-8"),
		"BOM":                     "\ufeff" + signed,
		"CRLF":                    strings.ReplaceAll(declare("UTF-8"), "\n", "\r\n"),
		"CR":                      strings.ReplaceAll(signed, "\n", "\r"),
		"UTF-8 declaring utf-16":  declare("utf-16"),
		"UTF-16LE":                in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), declare("UTF-16")),
		"UTF-16BE":                in(unicode.UTF16(unicode.BigEndian, unicode.UseBOM), signed),
		"UTF-16LE without a mark": in(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), declare("UTF-16")),
		"UTF-16BE without a mark": in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), signed),
		"Latin-1":                 in(charmap.ISO8859_1, declare("ISO-8859-1")),
		"Windows-1252":            in(charmap.Windows1252, declare("windows-1252")),
		"a comment around":        "<!-- a -->" + signed + "<!-- b -->\n",
	} {
		t.Run(name, func(t *testing.T) {
			if got := newServer().expect(t, xml, accepted).Claims.Subject; got != "zoë" {
				t.Errorf("the subject is %q", got)
			}
		})
	}
	newServer().expect(t, "\ufeff"+declare("ISO-8859-1"), v.BadXML, "byte-order mark")
	newServer().expect(t, declare("EBCDIC"), v.BadXML, "ebcdic")
	newServer().expect(t, in(charmap.ISO8859_1, signed), v.BadXML, "not UTF-8")
	newServer().expect(t, "\xff\xfe<\x00a", v.BadXML, "half a character")
}

func TestLineBreaksInAttributeValues(t *testing.T) {
	signed := st.Signing{}.XMLSec(t, st.Draft{Attributes: st.Attribute("a b c&#10;d&#9;e", "x")}.XML())
	claims := newServer().expect(t, st.Edit(signed, "a b c", "a\r\nb\tc"), accepted).Claims
	if claims.Attributes["a b c\nd\te"] == nil {
		t.Errorf("the attributes are %q", claims.Attributes)
	}
}

func TestMalformedXML(t *testing.T) {
	signed := st.Sign(plain())
	squeezed := func(compress func(io.Writer) io.WriteCloser) string {
		var out bytes.Buffer
		w := compress(&out)
		st.Must(io.WriteString(w, signed))
		st.Must(0, w.Close())
		return out.String()
	}
	onRoot := func(attributes string) string { return st.Edit(signed, " ID=", " "+attributes+" ID=") }
	for name, c := range map[string]ruleCase{
		"empty":                {"", v.BadXML, "no XML element"},
		"text":                 {"hello", v.BadXML, "outside the root"},
		"text after":           {signed + "x", v.BadXML, "outside the root"},
		"cut short":            {strings.TrimSuffix(signed, "</saml:Assertion>"), v.BadXML, "cut short"},
		"stray end tag":        {signed + "</a>", v.BadXML, "closes nothing"},
		"wrong end tag":        {st.Edit(signed, "</saml:Issuer>", "</saml:Other>"), v.BadXML, "closes nothing"},
		"wrong end prefix":     {st.Edit(signed, "</saml:Issuer>", "</Issuer>"), v.BadXML, "closes nothing"},
		"late declaration":     {signed + `<?xml version="1.0"?>`, v.BadXML, "not at the start"},
		"undefined entity":     {st.Edit(signed, "alice", "&x;"), v.BadXML, "entity"},
		"attribute twice":      {onRoot(`ID="_b"`), v.BadXML, "appears twice"},
		"twice by two names":   {onRoot(`xmlns:a="urn:x" xmlns:b="urn:x" a:k="" b:k=""`), v.BadXML, "appears twice"},
		"declared twice":       {onRoot(`xmlns:saml="urn:x"`), v.BadXML, "appears twice"},
		"xml rebound":          {onRoot(`xmlns:xml="urn:x"`), v.BadXML, "reserved"},
		"xmlns bound":          {onRoot(`xmlns:xmlns="urn:x"`), v.BadXML, "reserved"},
		"bound to xml's":       {onRoot(`xmlns="http://www.w3.org/XML/1998/namespace"`), v.BadXML, "reserved"},
		"bound to xmlns's":     {onRoot(`xmlns:a="http://www.w3.org/2000/xmlns/"`), v.BadXML, "reserved"},
		"prefix undeclared":    {onRoot(`xmlns:a=""`), v.BadXML, "empty"},
		"leading colon":        {onRoot(`:ID="_b"`), v.BadXML, "colon"},
		"element named xmlns":  {"<xmlns:a/>", v.BadXML, "prefix xmlns"},
		"unbound on element":   {st.Edit(signed, ` xmlns:saml="`+st.Namespace+`"`, ""), v.UnboundPrefix, `"saml"`},
		"unbound on attribute": {onRoot(`xsi:type="a"`), v.UnboundPrefix, `"xsi"`},
		"out of scope":         {`<a><b xmlns:x="urn:x"/><x:c/></a>`, v.UnboundPrefix, `"x"`},
		"DOCTYPE":              {`<!DOCTYPE a [<!ENTITY x SYSTEM "file:///etc/passwd">]>` + signed, v.Doctype, ""},
		"declaration inside":   {st.Edit(signed, "alice", `<!ENTITY x "y">alice`), v.Doctype, ""},
		"deflate":              {squeezed(func(w io.Writer) io.WriteCloser { return st.Must(flate.NewWriter(w, 6)) }), v.Deflated, ""},
		"zlib":                 {squeezed(func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }), v.Deflated, ""},
		"gzip":                 {squeezed(func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }), v.Deflated, ""},
	} {
		t.Run(name, func(t *testing.T) { newServer().expect(t, c.xml, c.want, c.detail) })
	}
	if detail := newServer().expect(t, "<a></"+strings.Repeat("x", 50000)+" x>", v.BadXML).Refusal.Detail; len(detail) > 1100 {
		t.Errorf("the detail has %d bytes", len(detail))
	}
}

func TestResponse(t *testing.T) {
	// The assertion inherits the declaration of its prefix.
	signed := st.Edit(st.Sign(plain()), ` xmlns:saml="`+st.Namespace+`"`, "")
	s := newServer()
	s.expect(t, st.Response(""), v.ResponseNotAccepted, "accept response")
	s.TryResponse = true
	s.expect(t, st.Response(signed), v.ResponseNotAccepted, "accept response")
	s.issuer.AcceptResponse = true
	s.expect(t, st.Response(signed), accepted)
	s.expect(t, st.Response(st.Encryption{}.Encrypt("EncryptedAssertion", signed)), accepted)
	s.expect(t, st.Response(signed+st.Encryption{}.Encrypt("EncryptedAssertion", signed)), v.BadResponse, "2 assertions")
	s.expect(t, st.Response(""), v.BadResponse, "0 assertions")
	s.expect(t, st.Edit(st.Response(signed), "status:Success", "status:Requester"), v.BadResponse, "status:Requester")
	s.expect(t, st.Edit(st.Response(signed), "<samlp:Status>", "<samlp:Status/><samlp:Status>"), v.BadResponse, "more than one Status")
	s.expect(t, st.Response(plain()), v.Unsigned)
	s.expect(t, st.Sign(st.Edit(st.Response(plain()), "<samlp:Status>", "<saml:Issuer>x</saml:Issuer><samlp:Status>")), v.OnlyResponseSigned)
}

func numbered(count int, format string) string {
	var all strings.Builder
	for i := range count {
		fmt.Fprintf(&all, format, i)
	}
	return all.String()
}

func holding(value string) string { return st.Draft{Attributes: st.Attribute("a", value)}.XML() }

func nested(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }

func TestLimits(t *testing.T) {
	declarations := func(first, second int) string {
		return "<a" + numbered(first, ` xmlns:p%d="urn:x"`) + "><a" + numbered(second, ` xmlns:q%d="urn:x"`) + "/></a>"
	}
	sealed := st.Encryption{To: st.Stranger(), Cipher: st.XMLEnc + "aes128-cbc"}.Encrypt("EncryptedAttribute", "x")
	for name, c := range map[string]struct{ within, past, detail string }{
		"depth":          {holding(nested(28)), holding(nested(29)), "32 deep"},
		"elements":       {holding(strings.Repeat("<a/>", 19900)), holding(strings.Repeat("<a/>", 20000)), "20000 elements"},
		"nodes":          {holding(strings.Repeat("<?a?>", 119000)), holding(strings.Repeat("<?a?>", 120000)), "120000 nodes"},
		"attributes":     {holding("<a" + numbered(64, ` a%d=""`) + "/>"), holding("<a" + numbered(65, ` a%d=""`) + "/>"), "64 attributes"},
		"a huge tag":     {holding(strings.Repeat("a=b ", 9000)), holding("<a" + numbered(9000, ` a%d=""`) + "/>"), "64 attributes"},
		"namespaces":     {holding(declarations(32, 31)), holding(declarations(32, 32)), "64 namespace"},
		"namespace name": {holding(`<a xmlns="` + strings.Repeat("u", 256) + `"/>`), holding(`<a xmlns="` + strings.Repeat("u", 257) + `"/>`), "256 bytes"},
		"prefix":         {holding("<a xmlns:" + strings.Repeat("p", 64) + `="urn:x"/>`), holding("<a xmlns:" + strings.Repeat("p", 65) + `="urn:x"/>`), "64 bytes"},
		"encrypted":      {st.Draft{Attributes: strings.Repeat(sealed, 32)}.XML(), st.Draft{Attributes: strings.Repeat(sealed, 33)}.XML(), "32 encrypted"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer()
			s.expect(t, st.Sign(c.within), accepted)
			s.expect(t, c.past, v.LimitExceeded, c.detail)
			s.expect(t, st.Encryption{}.Encrypt("EncryptedAssertion", c.past), v.LimitExceeded, c.detail)
		})
	}
	s := newServer()
	s.expect(t, st.Signing{PrefixList: numbered(64, "p%d ")}.Sign(plain()), accepted)
	s.expect(t, st.Signing{PrefixList: numbered(65, "p%d ")}.Sign(plain()), v.LimitExceeded, "PrefixList")
	s.expect(t, st.Signing{Parameters: strings.Repeat("<a/>", 30)}.Sign(plain()), v.LimitExceeded, "SignedInfo")
	s.expect(t, st.Signing{Parameters: strings.Repeat(" ", 15000)}.Sign(plain()), accepted)
	s.expect(t, st.Signing{Parameters: strings.Repeat(" ", 16384)}.Sign(plain()), v.LimitExceeded, "16384 bytes")
	s.expect(t, st.Sign(holding(numbered(2000, `<a xmlns:p%d="u"/>`))), v.LimitExceeded, "too many tags differ")
	if groups := s.expect(t, st.Sign(st.Draft{Attributes: st.Groups(3000)}.XML()), accepted).Claims.Attributes["groups"]; len(groups) != 3000 {
		t.Errorf("%d groups", len(groups))
	}
}

func TestAReportDoesNotHoldItsDocument(t *testing.T) {
	const padding, count = 500_000, 40
	xml := st.Edit(rich(), "<saml:NameID ", `<saml:NameID NameQualifier="q" `, "</saml:AttributeStatement>",
		st.Attribute("id", `<saml:NameID NameQualifier="q">b</saml:NameID>`, `<a xmlns="urn:hl7-org:v3" code="c"/>`, "<a/>")+"</saml:AttributeStatement>")
	s, document := newServer(), []byte(st.Sign(xml)+strings.Repeat(" ", padding))
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc) //nolint:gosec // Far below 2^63.
	}
	before, reports := heap(), make([]*v.Report, count)
	for i := range reports {
		reports[i] = s.Explain(document, s.delivery)
	}
	if kept := heap() - before; kept > padding*count/4 || reports[count-1].Refusal != nil {
		t.Errorf("%d reports keep %d bytes; the last says %v", count, kept, reports[count-1].Refusal)
	}
	runtime.KeepAlive(reports)
}
