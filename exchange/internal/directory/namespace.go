package directory

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
)

// namespaces are the beginnings of subjects that belong to some party: each
// subject_prefix, and the "<entity ID>!" of each federation member.
type namespaces struct {
	owners      map[string]*Party // by subject_prefix
	lengths     []int             // of those prefixes, so that a lookup does not grow with their number
	federations []*Party
}

// add enters a party, unless it has no subjects.
func (n *namespaces) add(p *Party) {
	if p.Policy.NoGrants {
		return
	}
	if p.Federated {
		n.federations = append(n.federations, p)
	}
	prefix := p.Policy.SubjectPrefix
	if prefix == "" || n.owners[prefix] != nil {
		return
	}
	n.owners[prefix] = p
	if !slices.Contains(n.lengths, len(prefix)) {
		n.lengths = append(n.lengths, len(prefix))
	}
}

// OwnerOf names another party in whose namespace the subject of a grant lies, or
// is empty. The operator means an overlap by giving an issuer a subject_prefix
// that is the other's, or extends it. A member's entity ID is not the operator's
// choice, so it extends nothing.
func (d *Directory) OwnerOf(subject string, grant *policy.Claims) string {
	return cmp.Or(d.namespaces.prefixOwner(subject, grant), d.namespaces.memberOwner(subject, grant))
}

// prefixOwner looks for a subject_prefix that is longer than the grant's own.
func (n *namespaces) prefixOwner(subject string, grant *policy.Claims) string {
	for _, length := range n.lengths {
		if length <= len(grant.Policy.SubjectPrefix) || length > len(subject) {
			continue
		}
		prefix := subject[:length]
		owner := n.owners[prefix]
		if owner != nil && prefix != grant.Prefix() {
			return fmt.Sprintf("%q, whose `subject_prefix` is %q", owner.Name, prefix)
		}
	}
	return ""
}

// memberOwner looks for a member of a federation whose subjects are spelled alike.
func (n *namespaces) memberOwner(subject string, grant *policy.Claims) string {
	own := grant.Policy.SubjectPrefix
	for _, federation := range n.federations {
		prefix := federation.Policy.SubjectPrefix
		rest, within := strings.CutPrefix(subject, prefix)
		entityID, _, qualified := strings.Cut(rest, "!")
		if !within || !qualified || entityID == grant.Issuer {
			continue
		}
		// If the grant's own prefix is the longer, the member is kept out of it and so
		// shares nothing, unless the federation has `subjects *`.
		shared := len(own) <= len(prefix)
		if slices.Contains(federation.Policy.Subjects, "*") {
			shared = len(own) <= len(prefix)+len(entityID)
		}
		if shared && federation.mayHold(entityID, grant.JudgedAt) {
			return fmt.Sprintf("a member of the federation %q", federation.Name)
		}
	}
	return ""
}

// mayHold reports whether an entity is a member. Where the federation cannot
// tell, as one that is disabled or was never asked, anything that could be a URI counts.
func (p *Party) mayHold(entityID string, now time.Time) bool {
	if p.Only != nil {
		return p.Only[entityID]
	}
	for _, source := range p.Sources {
		if members, ok := source.(keys.MemberSource); ok && members.Lists(entityID) {
			return true
		}
	}
	presence := p.entry(entityID, now).Presence
	if presence == NotKnownYet || p.Disabled {
		return strings.Contains(entityID, ":")
	}
	return presence == Found
}
