package keyfile

import (
	"bytes"
	"slices"
)

// Leaves returns the certificates of a set that are its owner's. The authorities
// of a chain vouch for a key, but are not its owner, also where a link between
// them is missing. Self-signed certificates alone are no chain, but a rollover.
// incomplete says that the set had further members, any of which may be the leaf.
func Leaves(all []Certificate, incomplete bool) []Certificate {
	leaves := slices.DeleteFunc(slices.Clone(all), func(c Certificate) bool { return slices.ContainsFunc(all, c.issued) })
	first := slices.IndexFunc(leaves, func(c Certificate) bool { return !c.selfIssued() })
	if first < 0 && !incomplete {
		return leaves
	}
	hasPlainLeaf := slices.ContainsFunc(leaves, func(c Certificate) bool { return !c.selfIssued() && !c.authority })
	var own []Certificate
	for i, c := range leaves {
		// OpenSSL's defaults mark a leaf as an authority too. A chain begins with it.
		if !c.authority || i == first && !hasPlainLeaf && !incomplete {
			own = append(own, c)
		}
	}
	return own
}

func (c Certificate) selfIssued() bool { return bytes.Equal(c.subject, c.issuer) }

// issued reports whether c is named as the authority behind other.
func (c Certificate) issued(other Certificate) bool {
	return bytes.Equal(c.subject, other.issuer) && !other.selfIssued()
}
