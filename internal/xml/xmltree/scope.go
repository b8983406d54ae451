package xmltree

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

const (
	xmlNamespace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsNamespace = "http://www.w3.org/2000/xmlns/"
)

// scope holds a document to the constraints of Namespaces in XML 1.0.
type scope struct {
	declared []etree.Attr // innermost last
	// partial lets a prefix be unbound.
	partial bool
}

// expandedName is the name of an attribute, whatever its prefix.
type expandedName struct{ local, namespace string }

func (n expandedName) compare(other expandedName) int {
	if n.local != other.local {
		return strings.Compare(n.local, other.local)
	}
	return strings.Compare(n.namespace, other.namespace)
}

// declare brings a into scope, if a is a namespace declaration (§3).
func (s *scope) declare(a etree.Attr, limits *Limits) error {
	prefix, declares := Declares(a)
	if !declares {
		return nil
	}
	if misusesReserved(prefix, a.Value) {
		return errors.New("a reserved namespace or prefix is declared")
	}
	if prefix != "" && a.Value == "" {
		return fmt.Errorf("the prefix %.40q is declared as empty", prefix)
	}
	s.declared = append(s.declared, a)
	return limits.checkDeclaration(prefix, a.Value, len(s.declared))
}

// misusesReserved reports whether a declaration breaks §3: xmlns and its namespace
// may never be declared, and xml and its namespace only for each other.
func misusesReserved(prefix, namespace string) bool {
	if prefix == "xmlns" || namespace == xmlnsNamespace {
		return true
	}
	if prefix == "xml" {
		return namespace != xmlNamespace
	}
	return namespace == xmlNamespace
}

// checkNames requires every prefix to be bound (§5), and no attribute to appear
// twice, be it under two prefixes for one namespace (§6.3).
func (s *scope) checkNames(el *etree.Element) error {
	if el.Space == "xmlns" {
		return errors.New("an element has the prefix xmlns")
	}
	if _, err := s.resolve(el.Space); err != nil {
		return err
	}
	names := make([]expandedName, 0, 8)
	for i := range el.Attr {
		namespace, err := s.resolve(el.Attr[i].Space)
		if err != nil {
			return err
		}
		names = append(names, expandedName{el.Attr[i].Key, namespace})
	}
	slices.SortFunc(names, expandedName.compare)
	for i := 1; i < len(names); i++ {
		if names[i] == names[i-1] {
			return fmt.Errorf("the attribute %.60q appears twice", names[i].local)
		}
	}
	return nil
}

func (s *scope) resolve(prefix string) (string, error) {
	switch prefix {
	case "":
		return "", nil
	case "xmlns":
		return xmlnsNamespace, nil
	}
	namespace := Bound(s.declared, prefix)
	if namespace != "" {
		return namespace, nil
	}
	if s.partial {
		// No document can hold a NUL, so this stand-in equals no declared namespace.
		return "\x00" + prefix, nil
	}
	return "", fmt.Errorf("%w %.40q", ErrUnbound, prefix)
}

// Bound returns the namespace of a prefix, or "" if the prefix is unbound. The
// prefix must not be empty, and declarations must have the innermost last.
func Bound(declarations []etree.Attr, prefix string) string {
	if prefix == "xml" {
		return xmlNamespace
	}
	for i := len(declarations) - 1; i >= 0; i-- {
		if declarations[i].Key == prefix {
			return declarations[i].Value
		}
	}
	return ""
}
