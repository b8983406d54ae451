package cli

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// maxInput is far past any max_body, so that the handler's own rule speaks first.
const maxInput = 64 << 20

func checkCommand(now func() time.Time) *cobra.Command {
	var flags configFlags
	var question exchange.Question
	var as, address string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check --config FILE [flags] FILE|-",
		Short: "Says whether an assertion would be accepted, and why",
		Long: `Runs the server's own rules on an assertion: XML, base64, or a captured form body.
It also finds one in a curl command, an HTTP request, a HAR file or JSON.
It leaves the replay store alone. It exits with 0 if the assertion is accepted,
1 if it is refused, and 2 for a mistake in usage or configuration.`,
		Example: `  caddy saml-bearer check --config Caddyfile assertion.xml
  caddy saml-bearer check --config Caddyfile --at 2030-01-31T12:00:00Z --json - < request-body.txt`,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if len(args) != 1 {
				return fmt.Errorf("name one file, or - for standard input; for example:\n%s", cmd.Example)
			}
			if question.AsClient = as == "client"; as != "client" && as != "grant" {
				return fmt.Errorf("--as %q is neither grant nor client", as)
			}
			if question.From, err = netip.ParseAddr(address); err != nil && address != "" {
				return fmt.Errorf("--address %q is not an IP address", address)
			}
			if question.Input, err = readInput(cmd, args[0]); err != nil {
				return err
			}
			sites, err := flags.load(cmd, now, site.ForJudging)
			if err != nil {
				return err
			}
			verdict, err := explain(cmd, sites, question)
			if err != nil {
				return err
			}
			if slices.ContainsFunc(verdict.Checks, isExpiry) && flags.at == "" {
				issued := verdict.IssueInstant.Add(time.Second).Format(time.RFC3339)
				verdict.Notes = append(verdict.Notes, "to judge a capture as of the time when it was issued, add --at "+issued)
			}
			if !asJSON {
				printVerdict(cmd.OutOrStdout(), verdict)
			} else if err := writeJSON(cmd.OutOrStdout(), verdict); err != nil {
				return err
			}
			if !verdict.Accepted {
				return errRefused
			}
			return nil
		},
	}
	flags.addFlags(cmd)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().StringVar(&as, "as", "grant", "judge it as a grant or as a client assertion: grant|client")
	cmd.Flags().StringVar(&question.ClientID, "client-id", "", "the client that presents it")
	cmd.Flags().StringVar(&question.Scope, "scope", "", "the scope that is asked for")
	cmd.Flags().StringVar(&question.Endpoint, "endpoint", "", "the URL that it is sent to, to choose among sites or a client endpoint")
	cmd.Flags().StringVar(&address, "address", "", "the client's IP address, for check_address")
	return cmd
}

// isExpiry goes by the detail, since only the first refusal has its reason.
func isExpiry(check validate.Check) bool {
	return !check.OK && strings.HasPrefix(check.Detail, "expired ")
}

func readInput(cmd *cobra.Command, path string) ([]byte, error) {
	input := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(filepath.Clean(path))
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		input = file
	}
	return io.ReadAll(io.LimitReader(input, maxInput))
}

// explain returns the verdict of the site that comes closest to accepting.
func explain(cmd *cobra.Command, sites []*site.Site, question exchange.Question) (*exchange.Explanation, error) {
	var best *exchange.Explanation
	for _, s := range sites {
		settings := s.Config
		if question.Endpoint != "" && !hasEndpoint(s, question.Endpoint) {
			continue
		}
		s.Keeper.Warn()
		skipped := !question.From.IsValid() && skipAddress(&settings)
		x, err := exchange.New(settings)
		if err != nil {
			return nil, err
		}
		verdict := x.Explain(cmd.Context(), question)
		if skipped {
			verdict.Notes = append(verdict.Notes, "`check_address` was not applied; give --address")
		}
		if len(sites) > 1 {
			verdict.Notes = append(verdict.Notes, "judged for "+settings.TokenEndpoints[0]+"; choose another site with --endpoint")
		}
		if best == nil || distance(verdict) < distance(best) {
			best = verdict
		}
	}
	if best == nil {
		return nil, fmt.Errorf("--endpoint %q is no token_endpoint or client_endpoint of the configuration", question.Endpoint)
	}
	return best, nil
}

func hasEndpoint(s *site.Site, address string) bool {
	return slices.Contains(s.Config.TokenEndpoints, address) || slices.Contains(s.Config.ClientEndpoints, address)
}

// skipAddress turns check_address off, and reports whether it was on anywhere.
func skipAddress(settings *exchange.Config) bool {
	issuers := slices.Clone(settings.Issuers)
	for _, federation := range settings.Federations {
		issuers = append(issuers, &federation.Member)
	}
	was := false
	for _, issuer := range issuers {
		was, issuer.Trust.CheckAddress = was || issuer.Trust.CheckAddress, false
	}
	return was
}

func distance(verdict *exchange.Explanation) int {
	failed := 0
	for _, check := range verdict.Checks {
		if !check.OK {
			failed++
		}
	}
	if !verdict.Verified {
		failed += 100
	}
	return failed
}
