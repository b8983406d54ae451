package xmltree

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/beevik/etree"
)

func addSeeds(f *testing.F) {
	for _, c := range append(wellFormed(), malformed()...) {
		f.Add(c.document)
	}
	f.Add("<g xmlns='urn:a' xmlns:b='urn:b'><m b:c='1\n&#10;'>é<![CDATA[<]]><!--c--><?p i?>&#13;<b:d/></m><g><m>x</m></g></g>")
}

// FuzzParse holds that what is read can be written and read again unchanged, so
// that no document has two meanings; and that its outline is the same tree.
func FuzzParse(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, document string) {
		root, err := Parse([]byte(document), few())
		outline, outlineErr := ParseOutline([]byte(document), few(), "g", "m")
		if err != nil {
			if outlineErr == nil && !strings.Contains(err.Error(), "byte-order mark") && !errors.Is(err, ErrLimit) {
				t.Fatalf("%q has an outline, though %v", document, err)
			}
			return
		}
		var written strings.Builder
		root.WriteTo(&written, &etree.WriteSettings{CanonicalAttrVal: true, CanonicalEndTags: true, CanonicalText: true})
		if again, err := Parse([]byte(written.String()), few()); err != nil || describe(again) != describe(root) {
			t.Fatalf("%q was written as %q: %v", document, written.String(), err)
		}
		if outlineErr != nil || describe(unfolded(t, outline)) != describe(root) {
			t.Fatalf("%q has another outline: %v", document, outlineErr)
		}
	})
}

func unfolded(t *testing.T, outline *Outline) *etree.Element {
	for el := range outline.folded {
		var content []etree.Token
		if err := outline.Open(el, func() error { content = el.Child; return nil }); err != nil {
			t.Fatal(err)
		}
		el.Child = content
	}
	return outline.Root
}

var tag = regexp.MustCompile(`^<(?:[^"'>]|"[^"]*"|'[^']*')*>`)

// byEncodingXML reads a root with the standard library. That leaves line endings
// and the white space of attribute values alone, so they are normalized for it.
func byEncodingXML(text string) (*etree.Element, error) {
	text = strings.TrimLeft(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), whitespace)
	length, _ := readDeclaration(text)
	text = text[length:]
	decoder, open := xml.NewDecoder(strings.NewReader(text)), etree.NewElement("")
	for {
		rest := text[decoder.InputOffset():]
		token, err := decoder.RawToken()
		if errors.Is(err, io.EOF) && open.Parent() == nil && len(open.ChildElements()) == 1 {
			return open.ChildElements()[0], nil
		}
		if _, starts := token.(xml.StartElement); starts {
			token, err = xml.NewDecoder(strings.NewReader(strings.NewReplacer("\t", " ", "\n", " ").Replace(tag.FindString(rest)))).RawToken()
		}
		switch t := token.(type) {
		case nil:
			return nil, err
		case xml.StartElement:
			open = open.CreateElement("")
			open.Space, open.Tag = t.Name.Space, t.Name.Local
			for _, a := range t.Attr {
				open.Attr = append(open.Attr, etree.Attr{Space: a.Name.Space, Key: a.Name.Local, Value: a.Value})
			}
		case xml.EndElement:
			if t.Name != (xml.Name{Space: open.Space, Local: open.Tag}) {
				return nil, fmt.Errorf("%v closes nothing", t.Name)
			}
			open = open.Parent()
		case xml.CharData:
			open.CreateText(string(t))
		case xml.Comment:
			open.CreateComment(string(t))
		case xml.ProcInst:
			open.CreateProcInst(t.Target, string(t.Inst))
		default:
			return nil, fmt.Errorf("a token of type %T", t)
		}
	}
}

// newName matches encoding/xml's error for a name that is not ASCII. It knows
// only those of the fourth edition.
var newName = regexp.MustCompile(`invalid XML name: .*[^\x00-\x7f]`)

// FuzzAgainstEncodingXML holds that whatever we accept, encoding/xml reads alike.
func FuzzAgainstEncodingXML(f *testing.F) {
	addSeeds(f)
	f.Fuzz(func(t *testing.T, document string) {
		ours, err := Parse([]byte(document), few())
		if err != nil {
			return
		}
		text, _, _ := decode([]byte(document))
		theirs, err := byEncodingXML(text)
		switch {
		case err != nil && newName.MatchString(err.Error()):
		case err != nil:
			t.Fatalf("we accept %q, but encoding/xml says: %v", document, err)
		case describe(ours) != describe(theirs):
			t.Fatalf("%q is\n%s to us, and\n%s to encoding/xml", document, describe(ours), describe(theirs))
		}
	})
}
