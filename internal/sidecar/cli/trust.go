package cli

import (
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

func trustCommand(now func() time.Time) *cobra.Command {
	var flags configFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "trust --config FILE [flags]",
		Short: "Lists the keys that are trusted, and how long they have left",
		Long: `Lists the keys of each issuer, federation member and client, with fingerprint,
source and time left. Metadata at a URL is fetched. It exits with 1 if a source
cannot be read or an issuer is left without a key.`,
		Example: "  caddy saml-bearer trust --config Caddyfile",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, args); err != nil {
				return err
			}
			sites, err := flags.load(cmd, now, site.ForListing)
			if err != nil {
				return err
			}
			all := []site.Trusted{}
			for _, s := range sites {
				all = append(all, listSite(cmd, s)...)
			}
			if !asJSON {
				printTrust(cmd.OutOrStdout(), all, sites[0].Config.Now())
			} else if err := writeJSON(cmd.OutOrStdout(), all); err != nil {
				return err
			}
			if slices.ContainsFunc(all, func(t site.Trusted) bool { return t.Problems != nil }) {
				return errRefused
			}
			return nil
		},
	}
	flags.addFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// listSite first asks each query service for the members that `only` names.
func listSite(cmd *cobra.Command, s *site.Site) []site.Trusted {
	var unanswered []site.Trusted
	for _, signer := range s.Signers {
		if signer.Query == nil {
			continue
		}
		if signer.Only == nil {
			cmd.PrintErrf("%s is asked for each entity on demand, so its members are not listed\n", signer.Name)
		}
		for _, id := range signer.Only {
			if done := signer.Query.Refresh(id); done != nil {
				<-done
			}
			if _, err := signer.Query.Keys(id, s.Config.Now()); err != nil && signer.Query.Held(s.Config.Now())[id] == nil {
				unanswered = append(unanswered, site.Trusted{
					Site: s.Config.TokenEndpoints[0], EntityID: id, Kind: signer.Kind, Keys: []site.TrustedKey{}, Problems: []string{err.Error()},
				})
			}
		}
	}
	return append(slices.DeleteFunc(s.Trusted(), func(t site.Trusted) bool { return t.OnDemand }), unanswered...)
}

func printTrust(w io.Writer, all []site.Trusted, at time.Time) {
	p := newPrinter(w)
	left := func(until *time.Time) string {
		switch {
		case until == nil:
			return "a bare key, with no expiry"
		case until.Before(at):
			return "expired " + phrase.Span(at.Sub(*until)) + " ago, and still trusted"
		}
		return phrase.Span(until.Sub(at)) + " left, until " + until.Format(time.DateOnly)
	}
	for _, t := range all {
		p.plain("%s (%s) at %s", t.EntityID, t.Kind, t.Site)
		if t.Disabled {
			p.plain("  disabled")
		}
		for _, key := range t.Keys {
			p.plain("  SHA-256 %s", key.SHA256)
			p.plain("    from %s; %s", key.Source, left(key.NotAfter))
		}
		if t.HMACSecret {
			p.plain("  an HMAC secret")
		}
		if t.ValidUntil != nil && t.ValidUntil.After(at) {
			p.plain("  metadata: %s", left(t.ValidUntil))
		}
		for _, note := range t.Notes {
			p.plain("  ! %s", note)
		}
		for _, problem := range t.Problems {
			p.line(red, "  ✗", " %s", problem)
		}
	}
}
