package directory

import (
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
	if prefix := p.Policy.SubjectPrefix; prefix != "" && n.owners[prefix] == nil {
		n.owners[prefix] = p
		if !slices.Contains(n.lengths, len(prefix)) {
			n.lengths = append(n.lengths, len(prefix))
		}
	}
}

// OwnerOf names another party in whose namespace the subject of a grant lies, or
// is empty. The operator means an overlap by giving an issuer a subject_prefix
// that is the other's, or extends it. A member's entity ID is not the operator's
// choice, so it extends nothing.
func (d *Directory) OwnerOf(subject string, grant *policy.Claims) string {
	n := d.namespaces
	own := grant.Policy.SubjectPrefix
	for _, length := range n.lengths {
		if length <= len(own) || length > len(subject) {
			continue
		}
		if prefix := subject[:length]; n.owners[prefix] != nil && prefix != policy.PrefixOf(grant) {
			return fmt.Sprintf("%q, whose `subject_prefix` is %q", n.owners[prefix].Name, prefix)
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
		if shared && federation.mayHold(entityID, grant.VerifiedAt) {
			return fmt.Sprintf("a member of the federation %q", federation.Name)
		}
	}
	return ""
}

// mayHold reports whether an entity is a member. Where the federation cannot
// tell, as a query service that was never asked, anything that could be a URI counts.
func (p *Party) mayHold(entityID string, now time.Time) bool {
	if p.Only != nil {
		return p.Only[entityID]
	}
	for _, source := range p.Sources {
		if members, ok := source.(keys.MemberSource); ok && members.Lists(entityID) {
			return true
		}
	}
	Presence := p.entry(entityID, now).Presence
	return Presence == Found || Presence == NotKnownYet && strings.Contains(entityID, ":")
}
