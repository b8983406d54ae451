package keyfile

import (
	"bytes"
	"slices"
)

// Leaves returns the certificates of a set that are its owner's. The authorities
// of a chain vouch for a key but do not own that key, so they are no leaves, even
// if a link of the chain is missing. A set of only self-signed certificates is a
// rollover, and each is a leaf.
//
// incomplete says that the set had further members, any of which may be the leaf.
// unlinked are the authorities that issued none of the others, so that they
// could have been meant as signers.
func Leaves(all []Certificate, incomplete bool) (leaves, unlinked []Certificate) {
	// ends issued no other certificate. Those that an authority issued are candidates for the leaf.
	ends := slices.DeleteFunc(slices.Clone(all), func(c Certificate) bool { return c.issuedAny(all) })
	candidates := slices.DeleteFunc(slices.Clone(ends), Certificate.selfIssued)
	if len(candidates) == 0 && !incomplete {
		return ends, nil
	}
	// OpenSSL's defaults mark a leaf as an authority too, but state no key usage.
	// Such a certificate counts as the leaf only if no other could be the leaf.
	if len(candidates) > 1 {
		candidates = slices.DeleteFunc(candidates, func(c Certificate) bool { return c.signsCertificates })
	}
	hasOneCandidate := !incomplete && len(candidates) == 1
	for _, c := range ends {
		isOnlyCandidate := hasOneCandidate && c.same(candidates[0])
		if !c.authority || isOnlyCandidate {
			leaves = append(leaves, c)
		} else {
			unlinked = append(unlinked, c)
		}
	}
	return leaves, unlinked
}

// IsChain reports whether one of the certificates issued another.
func IsChain(all []Certificate) bool {
	return slices.ContainsFunc(all, func(c Certificate) bool { return c.issuedAny(all) })
}

func (c Certificate) issuedAny(all []Certificate) bool { return slices.ContainsFunc(all, c.issued) }

func (c Certificate) selfIssued() bool { return bytes.Equal(c.subject, c.issuer) }

// issued reports whether c is named as the authority behind other.
func (c Certificate) issued(other Certificate) bool {
	return bytes.Equal(c.subject, other.issuer) && !other.selfIssued()
}
