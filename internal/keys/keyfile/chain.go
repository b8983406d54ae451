package keyfile

import (
	"bytes"
	"slices"
)

// Leaves returns the certificates of a set that are its owner's. The authorities
// of a chain vouch for a key, but are not its owner, also where a link between
// them is missing. Self-signed certificates alone are no chain, but a rollover.
// incomplete says that the set had further members, any of which may be the leaf.
//
// unlinked are the authorities that issued none of the others, so that they
// could have been meant as signers.
func Leaves(all []Certificate, incomplete bool) (leaves, unlinked []Certificate) {
	ends := slices.DeleteFunc(slices.Clone(all), func(c Certificate) bool { return slices.ContainsFunc(all, c.issued) })
	issued := slices.DeleteFunc(slices.Clone(ends), Certificate.selfIssued)
	if len(issued) == 0 && !incomplete {
		return ends, nil
	}
	// OpenSSL's defaults mark a leaf as an authority too, but state no key usage.
	if len(issued) > 1 {
		issued = slices.DeleteFunc(issued, func(c Certificate) bool { return c.signsCertificates })
	}
	for _, c := range ends {
		if !c.authority || !incomplete && len(issued) == 1 && c.same(issued[0]) {
			leaves = append(leaves, c)
		} else {
			unlinked = append(unlinked, c)
		}
	}
	return leaves, unlinked
}

// IsChain reports whether one of the certificates issued another.
func IsChain(all []Certificate) bool {
	return slices.ContainsFunc(all, func(c Certificate) bool { return slices.ContainsFunc(all, c.issued) })
}

func (c Certificate) selfIssued() bool { return bytes.Equal(c.subject, c.issuer) }

// issued reports whether c is named as the authority behind other.
func (c Certificate) issued(other Certificate) bool {
	return bytes.Equal(c.subject, other.issuer) && !other.selfIssued()
}
