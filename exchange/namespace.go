package exchange

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// namespaces are the beginnings of subjects that belong to some party: each
// subject_prefix, and the "<entity ID>!" of each federation member.
type namespaces struct {
	owners      map[string]*party // by subject_prefix
	lengths     []int             // of those prefixes, so that a lookup does not grow with their number
	federations []*party
}

// add enters a party, unless it has no subjects.
func (n *namespaces) add(p *party) {
	if p.Policy.NoGrants {
		return
	}
	if p.federated {
		n.federations = append(n.federations, p)
	}
	if prefix := p.Policy.SubjectPrefix; prefix != "" && n.owners[prefix] == nil {
		n.owners[prefix] = p
		if !slices.Contains(n.lengths, len(prefix)) {
			n.lengths = append(n.lengths, len(prefix))
		}
	}
}

// ownerOf names another party in whose namespace the subject of a grant lies, or
// is empty. The operator means an overlap by giving an issuer a subject_prefix
// that is the other's, or extends it. A member's entity ID is not the operator's
// choice, so it extends nothing.
func (n namespaces) ownerOf(subject string, grant *assertion) string {
	own := grant.party.Policy.SubjectPrefix
	for _, length := range n.lengths {
		if length <= len(own) || length > len(subject) {
			continue
		}
		if prefix := subject[:length]; n.owners[prefix] != nil && prefix != prefixOf(grant) {
			return fmt.Sprintf("%q, whose `subject_prefix` is %q", n.owners[prefix].name, prefix)
		}
	}
	for _, federation := range n.federations {
		prefix := federation.Policy.SubjectPrefix
		rest, within := strings.CutPrefix(subject, prefix)
		entityID, _, qualified := strings.Cut(rest, "!")
		if !within || !qualified || entityID == grant.Issuer {
			continue
		}
		// A longer prefix of its own keeps the member out, unless that may name anyone.
		shared := len(own) <= len(prefix) || len(own) <= len(prefix)+len(entityID) && slices.Contains(federation.Policy.Subjects, "*")
		if shared && federation.mayHold(entityID, grant.verifiedAt) {
			return fmt.Sprintf("a member of the federation %q", federation.name)
		}
	}
	return ""
}

// mayHold reports whether an entity is a member. Where the federation cannot
// tell, as a query service that was never asked, anything that could be a URI counts.
func (p *party) mayHold(entityID string, now time.Time) bool {
	if p.only != nil {
		return p.only[entityID]
	}
	for _, source := range p.Sources {
		if members, ok := source.(MemberSource); ok && members.Lists(entityID) {
			return true
		}
	}
	presence := p.entry(entityID, now).presence
	return presence == found || presence == notKnownYet && strings.Contains(entityID, ":")
}
