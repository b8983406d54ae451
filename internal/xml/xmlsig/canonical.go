package xmlsig

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"github.com/russellhaering/goxmldsig/etreeutils"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	exclusiveC14N = "http://www.w3.org/2001/10/xml-exc-c14n#"
	inclusiveC14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	inclusive11   = "http://www.w3.org/2006/12/xml-c14n11"

	// maxPrefixList is far above the handful of prefixes that IdPs list.
	maxPrefixList = 64
)

// canonicalizer is one of the six canonicalization methods. All run on
// goxmldsig's exclusive transform, which works in place and in linear time:
// inclusive canonicalization is the exclusive one with every prefix listed.
// (The library's inclusive ones copy each subtree once for each ancestor.)
type canonicalizer struct {
	inclusive bool
	version11 bool
	comments  bool
	prefixes  []string
}

// readCanonicalizer reads a CanonicalizationMethod or a Transform.
func readCanonicalizer(el *etree.Element) (canonicalizer, error) {
	var c canonicalizer
	switch algorithm := xmltree.Attr(el, "Algorithm"); algorithm {
	case exclusiveC14N, exclusiveC14N + "WithComments":
	case inclusiveC14N, inclusiveC14N + "#WithComments":
		c.inclusive = true
	case inclusive11, inclusive11 + "#WithComments":
		c.inclusive, c.version11 = true, true
	default:
		return c, unsupported(el)
	}
	c.comments = strings.HasSuffix(xmltree.Attr(el, "Algorithm"), "WithComments")
	if err := xmltree.Only(el, exclusiveC14N, "InclusiveNamespaces"); err != nil {
		return c, err
	}
	list, err := xmltree.Optional(el, exclusiveC14N, "InclusiveNamespaces")
	for prefix := range strings.FieldsSeq(xmltree.Attr(list, "PrefixList")) {
		if c.prefixes = append(c.prefixes, prefix); len(c.prefixes) > maxPrefixList {
			return c, fmt.Errorf("%w: a PrefixList has more than %d prefixes", xmltree.ErrLimit, maxPrefixList)
		}
	}
	return c, err
}

// write takes el out of its document, turns it into its canonical form in
// place, and serializes it. What is left in el is exactly what was written.
func (c canonicalizer) write(w io.Writer, el *etree.Element) error {
	c.detach(el)
	t := &transform{comments: c.comments}
	if c.inclusive {
		t.declared = map[string]bool{}
	}
	if c.inclusive || slices.Contains(c.prefixes, "#default") {
		t.defaults = map[*etree.Element]string{}
	}
	t.before(el)
	prefixes := slices.Clone(c.prefixes)
	for prefix := range t.declared {
		prefixes = append(prefixes, prefix)
	}
	err := etreeutils.TransformExcC14n(el, strings.Join(prefixes, " "), true)
	for _, h := range t.hidden {
		h.parent.Child = h.children
	}
	if err != nil {
		return err
	}
	t.after(el, "")
	buffered := bufio.NewWriterSize(w, 512)
	el.WriteTo(buffered, &etree.WriteSettings{CanonicalAttrVal: true, CanonicalEndTags: true, CanonicalText: true})
	return buffered.Flush()
}

// detach makes el a root that carries what it inherited.
func (c canonicalizer) detach(el *etree.Element) {
	inheritable := func(a etree.Attr) bool {
		_, declares := xmltree.Declares(a)
		return declares || c.inclusive && a.Space == "xml" && (!c.version11 || a.Key != "id")
	}
	inherited := xmltree.Nearest(el, inheritable)
	el.Attr = append(slices.DeleteFunc(el.Attr, inheritable), inherited...)
	if parent := el.Parent(); parent != nil {
		parent.RemoveChild(el)
	}
}

// transform mends what TransformExcC14n gets wrong or does slowly.
type transform struct {
	comments bool
	declared map[string]bool           // every prefix, for inclusive canonicalization
	defaults map[*etree.Element]string // each xmlns="…", where the default namespace is inclusive
	hidden   []hidden
}

// hidden is the whole content of an element, while the library sees only part.
type hidden struct {
	parent   *etree.Element
	children []etree.Token
}

// before notes the declarations that the library is about to drop, and removes
// comments, which it would do in quadratic time. The library also copies two
// maps for each element, so subtrees that are canonical already, as most are,
// are hidden from it. The result is whether el is one of those.
func (t *transform) before(el *etree.Element) bool {
	for _, a := range el.Attr {
		switch prefix, ok := xmltree.Declares(a); {
		case ok && prefix == "" && t.defaults != nil:
			t.defaults[el] = a.Value
		case ok && prefix != "" && t.declared != nil:
			t.declared[prefix] = true
		}
	}
	if !t.comments {
		el.Child = slices.DeleteFunc(el.Child, func(token etree.Token) bool {
			_, comment := token.(*etree.Comment)
			return comment
		})
		el.ReindexChildren()
	}
	var pending []etree.Token
	for child := range xmltree.Elements(el) {
		if !t.before(child) {
			pending = append(pending, child)
		}
	}
	if pending == nil && needsNoChange(el) {
		return true
	}
	t.hidden = append(t.hidden, hidden{el, el.Child})
	el.Child = pending
	return false
}

// needsNoChange reports whether el's tag uses no namespace but its parent's,
// declares none, and has its attributes in order.
func needsNoChange(el *etree.Element) bool {
	for i, a := range el.Attr {
		if a.Space != "" || a.Key == "xmlns" || i > 0 && el.Attr[i-1].Key > a.Key {
			return false
		}
	}
	return el.Parent() != nil && el.Parent().Space == el.Space
}

// after sets the default namespace right: the library ignores #default, and
// writes xmlns="" where there is nothing to undo. It also orders prefixed
// attributes by namespace name, where the library goes by local name.
func (t *transform) after(el *etree.Element, inForce string) {
	wanted, declares := "", len(el.Attr) > 0 && el.Attr[0].Space == "" && el.Attr[0].Key == "xmlns"
	if declares {
		wanted = el.Attr[0].Value
		el.Attr = el.Attr[1:]
	}
	if t.defaults != nil {
		wanted, declares = t.defaults[el]
	}
	if declares && wanted != inForce {
		el.Attr, inForce = slices.Insert(el.Attr, 0, etree.Attr{Key: "xmlns", Value: wanted}), wanted
	}
	first := slices.IndexFunc(el.Attr, func(a etree.Attr) bool { return a.Space != "" && a.Space != "xmlns" })
	if first >= 0 && first < len(el.Attr)-1 {
		namespaces := map[string]string{}
		for _, a := range el.Attr[first:] {
			namespaces[a.Space] = xmltree.Namespace(el, a.Space)
		}
		slices.SortFunc(el.Attr[first:], func(a, b etree.Attr) int {
			return cmp.Or(strings.Compare(namespaces[a.Space], namespaces[b.Space]), strings.Compare(a.Key, b.Key))
		})
	}
	for child := range xmltree.Elements(el) {
		t.after(child, inForce)
	}
}
