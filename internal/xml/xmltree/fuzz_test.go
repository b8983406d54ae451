package xmltree

import (
	"strings"
	"testing"

	"github.com/beevik/etree"
)

// FuzzParse holds that what is read can be written and read again unchanged, so
// that no document has two meanings.
func FuzzParse(f *testing.F) {
	f.Add("<?xml version='1.0' encoding='latin1'?><a xmlns='urn:a' xmlns:b='urn:b' b:c='1\n&#10;'>\xe9<![CDATA[<]]><!--c--><?p i?>&#13;<b:d/></a>")
	f.Add("\xff\xfe<\x00a\x00/\x00>\x00")
	limits := Limits{Depth: 8, Elements: 100, Attributes: 8, Namespaces: 8}
	write := func(root *etree.Element) string {
		var text strings.Builder
		root.WriteTo(&text, &etree.WriteSettings{CanonicalAttrVal: true, CanonicalEndTags: true, CanonicalText: true})
		return text.String()
	}
	f.Fuzz(func(t *testing.T, document string) {
		root, err := Parse([]byte(document), limits)
		if err != nil {
			return
		}
		again, err := Parse([]byte(write(root)), limits)
		if err != nil || write(again) != write(root) || Text(again) != Text(root) {
			t.Fatalf("%q was written as %q: %v", document, write(root), err)
		}
	})
}
