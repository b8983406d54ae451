package cli

import (
	"encoding/hex"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

type trusted struct {
	EntityID   string       `json:"entity_id"`
	Kind       string       `json:"kind"`
	Keys       []trustedKey `json:"keys"`
	HMACSecret bool         `json:"hmac_secret,omitempty"`
	ValidUntil *time.Time   `json:"valid_until,omitempty"`
	Problems   []string     `json:"problems,omitempty"`
}

type trustedKey struct {
	SHA256   string     `json:"sha256"`
	NotAfter *time.Time `json:"not_after"`
	Source   string     `json:"source"`
}

func trustCommand(now func() time.Time) *cobra.Command {
	var flags configFlags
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
			sites, err := flags.load(cmd, now)
			if err != nil {
				return err
			}
			at, all := sites[0].Config.Now(), []trusted{}
			for _, s := range sites {
				for _, signer := range s.Signers {
					all = append(all, listSigner(cmd, signer, at)...)
				}
			}
			if !flags.json {
				printTrust(cmd.OutOrStdout(), all, at)
			} else if err := writeJSON(cmd.OutOrStdout(), all); err != nil {
				return err
			}
			if slices.ContainsFunc(all, func(t trusted) bool { return t.Problems != nil }) {
				return errRefused
			}
			return nil
		},
	}
	flags.addFlags(cmd)
	return cmd
}

func listSigner(cmd *cobra.Command, signer site.Signer, at time.Time) []trusted {
	ids := []string{signer.Name}
	switch federated := signer.Kind == "federation"; {
	case federated && signer.Only != nil:
		ids = signer.Only
	case signer.Query != nil:
		cmd.PrintErrf("%s is asked for each entity on demand, so its members are not listed\n", signer.Name)
		return nil
	case federated && signer.Sources[0].Document() != nil:
		for _, skipped := range signer.Sources[0].Document().Skipped {
			cmd.PrintErrf("in %s, %s\n", signer.Name, skipped)
		}
		ids = slices.DeleteFunc(signer.Sources[0].Document().IDs(), func(id string) bool {
			keys, _ := signer.Sources[0].Keys(id, at)
			return len(keys) == 0 || !exchange.CanFederate(id)
		})
	}
	var list []trusted
	for _, id := range ids {
		t := trusted{EntityID: id, Kind: signer.Kind, Keys: []trustedKey{}, HMACSecret: signer.HasSecret}
		for _, source := range signer.Sources {
			if t.add(source, source.Name(), at) && source.Err() != nil {
				t.Problems = append(t.Problems, "this is the stored copy, because the fetch failed: "+source.Err().Error())
			}
			if document := source.Document(); document != nil {
				t.ValidUntil = document.Entities[id].ValidUntil
			}
		}
		if signer.Query != nil {
			if done := signer.Query.Refresh(id); done != nil {
				<-done
			}
			t.add(signer.Query, signer.Name, at)
		}
		if len(t.Keys) == 0 && !t.HMACSecret && t.Problems == nil {
			t.Problems = []string{"it has no usable signing key"}
		}
		list = append(list, t)
	}
	return list
}

func (t *trusted) add(source exchange.KeySource, name string, at time.Time) bool {
	keys, err := source.Keys(t.EntityID, at)
	if err != nil {
		t.Problems = append(t.Problems, err.Error())
	}
	for _, key := range keys {
		listed := trustedKey{SHA256: hex.EncodeToString(key.SHA256[:]), Source: name}
		if !key.NotAfter.IsZero() {
			listed.NotAfter = &key.NotAfter
		}
		t.Keys = append(t.Keys, listed)
	}
	return err == nil
}

func printTrust(w io.Writer, all []trusted, at time.Time) {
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
		p.plain("%s (%s)", t.EntityID, t.Kind)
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
		for _, problem := range t.Problems {
			p.line(red, "  ✗", " %s", problem)
		}
	}
}
