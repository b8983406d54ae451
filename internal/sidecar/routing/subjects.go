package routing

import (
	"fmt"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
)

// granter is an issuer or a federation that names users.
type granter struct {
	exchange.Policy
	block     *handler
	name      string
	federated bool
	disabled  bool
}

func (h *handler) granters() []granter {
	var all []granter
	for _, issuer := range h.Issuers {
		all = append(all, granter{issuer.Policy, h, config.Block("issuer", issuer.EntityID), false, issuer.Disabled})
	}
	for _, federation := range h.Federations {
		all = append(all, granter{federation.Policy, h, config.Block("federation", federation.Metadata), true, federation.Disabled})
	}
	return slices.DeleteFunc(all, func(g granter) bool { return g.NoGrants })
}

// sharedSubjects examines blocks that lead to one upstream. Each keeps its own
// issuers out of each other's subjects, but knows nothing of another's.
func sharedSubjects(blocks []*handler) []Warning {
	var all []granter
	for _, block := range blocks {
		all = append(all, block.granters()...)
	}
	var warnings []Warning
	for _, g := range all {
		i := slices.IndexFunc(all, func(owner granter) bool {
			return owner.block != g.block && owner.name != g.name && g.mayNameUsersOf(owner)
		})
		if i >= 0 {
			warnings = append(warnings, Warning{fmt.Sprintf("%s can spell the subjects of %s, which is in another block before the same upstream; "+
				"give each a `subject_prefix` of its own, or put both in one block", g.name, all[i].name), g.block.where()})
		}
	}
	return warnings
}

// mayNameUsersOf follows the rules within a block: an overlap is meant with
// `subjects *`, and with `subjects` under the same prefix.
func (g granter) mayNameUsersOf(owner granter) bool {
	rest, within := strings.CutPrefix(owner.SubjectPrefix, g.SubjectPrefix)
	switch {
	case !within, g.disabled, slices.Contains(g.Subjects, "*"):
		return false
	case g.federated: // whose members choose their entity IDs
		return rest != ""
	case rest == "" && !owner.federated:
		return g.SubjectPrefix != "" && g.Subjects == nil
	}
	return g.Subjects == nil || slices.ContainsFunc(g.Subjects, func(pattern string) bool {
		start, _, wild := strings.Cut(pattern, "*")
		if wild {
			return strings.HasPrefix(start, rest) || strings.HasPrefix(rest, start)
		}
		return strings.HasPrefix(pattern, rest) && (rest != "" || strings.Contains(pattern, "!"))
	})
}
