package xmlsig

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"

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
// goxmldsig's exclusive transform: inclusive canonicalization is exclusive
// canonicalization with every prefix listed. The library's own inclusive
// transforms are not used, because they copy each subtree once for each ancestor.
type canonicalizer struct {
	inclusive bool
	version11 bool
	comments  bool
	prefixes  []string
}

// readCanonicalizer reads a CanonicalizationMethod or a Transform.
func readCanonicalizer(el *etree.Element) (canonicalizer, error) {
	algorithm := xmltree.Attr(el, "Algorithm")
	var c canonicalizer
	switch algorithm {
	case exclusiveC14N, exclusiveC14N + "WithComments":
	case inclusiveC14N, inclusiveC14N + "#WithComments":
		c.inclusive = true
	case inclusive11, inclusive11 + "#WithComments":
		c.inclusive = true
		c.version11 = true
	default:
		return c, unsupported(el)
	}
	c.comments = strings.HasSuffix(algorithm, "WithComments")
	if err := xmltree.Only(el, exclusiveC14N, "InclusiveNamespaces"); err != nil {
		return c, err
	}
	list, err := xmltree.Optional(el, exclusiveC14N, "InclusiveNamespaces")
	if err != nil {
		return c, err
	}
	for prefix := range strings.FieldsFuncSeq(xmltree.Attr(list, "PrefixList"), isXMLSpace) {
		if len(c.prefixes) == maxPrefixList {
			return c, fmt.Errorf("%w: a PrefixList has more than %d prefixes", xmltree.ErrLimit, maxPrefixList)
		}
		c.prefixes = append(c.prefixes, prefix)
	}
	return c, nil
}

func isXMLSpace(r rune) bool { return strings.ContainsRune(" \t\r\n", r) }

// write takes el out of its document, turns it into its canonical form in
// place, and serializes it. What is left in el is exactly what was written.
func (c canonicalizer) write(w io.Writer, el *etree.Element, members Members) error {
	c.detach(el)
	skeleton, err := skeletonOf(el, members)
	if err != nil {
		return err
	}
	if err := skeleton.canonicalize(c); err != nil {
		return err
	}
	return serialize(w, el, skeleton, c.comments, members)
}

// detach makes el a root that carries the attributes that el inherited.
func (c canonicalizer) detach(el *etree.Element) {
	inherited := xmltree.Nearest(el, c.inherits) // with el's own
	el.Attr = slices.DeleteFunc(el.Attr, c.inherits)
	el.Attr = append(el.Attr, inherited...)
	parent := el.Parent()
	if parent != nil {
		parent.RemoveChild(el)
	}
}

// inherits reports whether an element takes the attribute a from its ancestors.
// Declarations are always inherited, and xml: attributes only by the inclusive methods.
func (c canonicalizer) inherits(a etree.Attr) bool {
	_, declares := xmltree.Declares(a)
	if declares {
		return true
	}
	if !c.inclusive || a.Space != "xml" {
		return false
	}
	if !c.version11 {
		return true
	}
	if a.Key == "base" {
		return a.Value != ""
	}
	return a.Key == "lang" || a.Key == "space"
}
