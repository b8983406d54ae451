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
// goxmldsig's exclusive transform: inclusive canonicalization is the exclusive
// one with every prefix listed.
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
	for prefix := range strings.FieldsFuncSeq(xmltree.Attr(list, "PrefixList"), isXMLSpace) {
		if c.prefixes = append(c.prefixes, prefix); len(c.prefixes) > maxPrefixList {
			return c, fmt.Errorf("%w: a PrefixList has more than %d prefixes", xmltree.ErrLimit, maxPrefixList)
		}
	}
	return c, err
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

// detach makes el a root that carries what it inherited.
func (c canonicalizer) detach(el *etree.Element) {
	inheritable := func(a etree.Attr) bool {
		_, declares := xmltree.Declares(a)
		in11 := a.Key == "lang" || a.Key == "space" || a.Key == "base" && a.Value != ""
		return declares || c.inclusive && a.Space == "xml" && (!c.version11 || in11)
	}
	inherited := xmltree.Nearest(el, inheritable)
	el.Attr = append(slices.DeleteFunc(el.Attr, inheritable), inherited...)
	if parent := el.Parent(); parent != nil {
		parent.RemoveChild(el)
	}
}
