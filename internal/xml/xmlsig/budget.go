package xmlsig

import (
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// What canonicalization may cost is tied to the size of the content, so that a
// small document cannot cost what a large one does.
const (
	// Canonicalization may take freeSteps, plus one step for each byte of content. A tag
	// of the skeleton costs stepsPerTag, plus one step for each namespace in scope and
	// for each prefixed attribute. A real assertion takes a few hundred steps in all.
	stepsPerTag = 32
	freeSteps   = 8 << 10
	// The canonical form of a real document is at most twice its size.
	freeOutput    = 16 << 10
	outputPerByte = 8
	// metadataFactor multiplies what is free, so that an odd member does not spoil a small aggregate.
	metadataFactor = 1 << 10
)

// budget grows with the content that has been seen.
type budget struct {
	factor       int
	bytes, steps int
}

func newBudget(members Members) budget {
	if members.Outline != nil {
		return budget{factor: metadataFactor}
	}
	return budget{factor: 1}
}

func (b *budget) spend(steps int) error {
	b.steps += steps
	if b.steps > b.factor*freeSteps+b.bytes {
		return fmt.Errorf("%w: too many tags differ in their namespaces, for the size of the document",
			xmltree.ErrLimit)
	}
	return nil
}

func (b *budget) checkOutput(written int) error {
	if written > b.factor*freeOutput+b.bytes*outputPerByte {
		return fmt.Errorf("%w: the canonical form is more than %d times the size of the document",
			xmltree.ErrLimit, outputPerByte)
	}
	return nil
}

// sizeOf is about the bytes of a node as it was sent, less any children.
func sizeOf(token etree.Token) int {
	switch t := token.(type) {
	case *etree.Element:
		size := len("</>") + len(t.Space) + len(t.Tag)
		for i := range t.Attr {
			size += len(` =""`) + len(t.Attr[i].Space) + len(t.Attr[i].Key) + len(t.Attr[i].Value)
		}
		return size
	case *etree.CharData:
		return len(t.Data)
	case *etree.Comment:
		return len("<!---->") + len(t.Data)
	case *etree.ProcInst:
		return len("<??>") + len(t.Target) + len(t.Inst)
	}
	return 0
}
