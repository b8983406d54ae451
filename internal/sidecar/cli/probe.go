package cli

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/probe"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
)

// probeLifetime is that of each assertion. All are sent at once.
const probeLifetime = time.Minute

// probeFlags are those of the command, as they were typed.
type probeFlags struct {
	configFlags
	key, issuer, subject          string
	clientID, clientSecret, scope string
	url, upstream                 string
}

func probeCommand(now func() time.Time) *cobra.Command {
	var f probeFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "probe --key FILE --subject NAME [flags]",
		Short: "Tests a running Caddy and its server together",
		Long: `Sends a good assertion to your own running Caddy, and then what an outsider could send.
It causes real tokens for --subject, and prints none of them.
It exits with 0 if no rule fails, 1 if one does, and 2 for a mistake in usage or configuration.`,
		Example: `  caddy saml-bearer probe --key test-idp.pem --subject alice@example.com \
    --client-id reports --client-secret {env.REPORTS_SECRET} --upstream http://127.0.0.1:9000`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, args, "key", "subject"); err != nil {
				return err
			}
			plan, err := f.plan(cmd, now)
			if err != nil {
				return err
			}
			report, err := probe.Run(cmd.Context(), plan)
			if err != nil {
				return err
			}
			if !asJSON {
				printReport(cmd.OutOrStdout(), report, f.subject)
			} else if err := writeJSON(cmd.OutOrStdout(), report); err != nil {
				return err
			}
			if !report.OK {
				return errRefused
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.key, "key", "", "the private key of an issuer that the configuration trusts")
	flags.StringVar(&f.issuer, "issuer", "", "that issuer, if several have the key")
	flags.StringVar(&f.subject, "subject", "", "a test user whom the server knows")
	flags.StringVar(&f.clientID, "client-id", "", "the client that presents the grant")
	flags.StringVar(&f.clientSecret, "client-secret", "", "its secret; takes {env.NAME} and {file.PATH}")
	flags.StringVar(&f.scope, "scope", "", "the scope to ask for")
	flags.StringVar(&f.url, "url", "", "where the token endpoint is reached from here (default: the block's first)")
	flags.StringVar(&f.upstream, "upstream", "", "the server's own origin, past Caddy")
	f.addFileFlags(cmd)
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func (f probeFlags) plan(cmd *cobra.Command, now func() time.Time) (probe.Plan, error) {
	if f.clientID == "" && cmd.Flag("client-secret").Changed {
		return probe.Plan{}, errors.New("--client-secret needs --client-id")
	}
	// An unset variable of the shell would leave a rule untried, or send the requests elsewhere.
	for _, name := range []string{"client-id", "client-secret", "url", "upstream"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return probe.Plan{}, fmt.Errorf("--%s is empty; is a variable unset?", name)
		}
	}
	address, err1 := webAddress("--url", f.url)
	upstream, err2 := webAddress("--upstream", f.upstream)
	key, certificate, err3 := readPair(f.key, "")
	if err := cmp.Or(err1, err2, err3); err != nil {
		return probe.Plan{}, err
	}
	sites, err := f.read(cmd, now, site.ForProbing)
	if err != nil {
		return probe.Plan{}, err
	}
	secret, err := config.Expand(f.clientSecret) // after any --envfile
	if err != nil {
		return probe.Plan{}, fmt.Errorf("--client-secret: %w", err)
	}
	endpoint := endpointAt(sites, address)
	issuer, err := f.issuerOf(cmd, sites, endpoint, key.Public())
	if err != nil {
		return probe.Plan{}, err
	}

	block := issuer.of
	grant := issuer.complete(meeting(issuer.policy(), f.scope, mint.Assertion{Subject: f.subject, Recipient: endpoint, Lifetime: probeLifetime}))
	if address == nil {
		address, err = url.Parse(grant.Recipient)
	}
	plan := probe.Plan{
		Config: block.Config, UnreadKey: block.UnreadKey, UnreadSecrets: block.UnreadSecrets,
		Grant: grant, Key: key, Certificate: certificate,
		ClientID: f.clientID, ClientSecret: secret, Scope: f.scope, URL: address, Upstream: upstream,
	}
	if by, ok := voucherFor(f.clientID, block, key.Public()); ok && secret == "" {
		plan.ClientAssertion = new(by.complete(mint.Assertion{Subject: f.clientID, Recipient: endpoint, Lifetime: probeLifetime}))
	}
	return plan, err
}

// webAddress returns nil for a flag that was left out.
func webAddress(flag, text string) (*url.URL, error) {
	if text == "" {
		return nil, nil
	}
	address, err := url.Parse(text)
	if err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "" || address.User != nil {
		return nil, fmt.Errorf("%s must be an http or https URL with no password in it, such as http://127.0.0.1:9000", flag)
	}
	return address, nil
}

// endpointAt returns the token endpoint that has an address, or else the only one
// with its path. It is empty if there is no such endpoint.
func endpointAt(sites []*site.Site, address *url.URL) string {
	if address == nil {
		return ""
	}
	var samePath []string
	for _, s := range sites {
		for _, endpoint := range s.Config.TokenEndpoints {
			if endpoint == address.String() {
				return endpoint
			}
			if parsed, err := url.Parse(endpoint); err == nil && parsed.Path == address.Path {
				samePath = append(samePath, endpoint)
			}
		}
	}
	if len(samePath) != 1 {
		return ""
	}
	return samePath[0]
}

// issuerOf fetches metadata only if it must, to find the key.
func (f probeFlags) issuerOf(cmd *cobra.Command, sites []*site.Site, endpoint string, key crypto.PublicKey) (signer, error) {
	issuers := func() []signer {
		cannotGrant := func(s signer) bool { return s.Kind == "client" || s.policy().NoGrants }
		return slices.DeleteFunc(signersOf(sites, f.issuer, endpoint), cannotGrant)
	}
	if len(holding(issuers(), key)) == 0 {
		fetchMetadata(sites)
	}
	return chooseSigner(cmd, issuers(), key, f.issuer, sites)
}

// voucherFor returns a signer with this key that may authenticate a client.
func voucherFor(clientID string, block *site.Site, key crypto.PublicKey) (signer, bool) {
	for _, s := range holding(signersOf([]*site.Site{block}, "", ""), key) {
		if s.Kind == "client" && s.EntityID == clientID || slices.Contains(s.policy().Clients, clientID) {
			return s, true
		}
	}
	return signer{}, false
}

// meeting adds what an issuer's rules require of a grant, and what they need to grant a scope.
func meeting(policy exchange.Policy, scope string, a mint.Assertion) mint.Assertion {
	needed := slices.Clone(policy.Require)
	for _, rule := range policy.ScopeRules {
		if slices.Contains(strings.Fields(scope), rule.Scope) {
			needed = append(needed, rule.Requirement)
		}
	}
	for _, r := range needed {
		if r.Attribute != policy.SubjectAttribute {
			a.Attributes = append(a.Attributes, [2]string{r.Attribute, append(slices.Clip(r.Values), a.Subject)[0]})
		}
	}
	if policy.ScopesAttribute != "" && scope != "" {
		a.Attributes = append(a.Attributes, [2]string{policy.ScopesAttribute, scope})
	}
	if len(policy.AuthnContexts) > 0 {
		a.AuthnContext = policy.AuthnContexts[0]
	}
	return a
}

func printReport(w io.Writer, report probe.Report, subject string) {
	p := newPrinter(w)
	var failed, skipped []string
	for _, check := range report.Checks {
		switch {
		case check.OK:
			p.line(green, "✓", " %-13s %s", check.Rule, check.Detail)
		case check.Skipped:
			skipped = append(skipped, check.Rule)
			p.plain("- %-13s skipped: %s", check.Rule, check.Detail)
		default:
			failed = append(failed, check.Rule)
			p.line(red, "✗", " %-13s %s", check.Rule, check.Detail)
		}
	}
	p.plain("")
	tokens := fmt.Sprint(report.Tokens)
	if report.PossibleTokens > 0 {
		tokens += fmt.Sprintf(", and perhaps %d that did not get here", report.PossibleTokens)
	}
	p.plain("real tokens caused for %q: %s", subject, tokens)
	switch {
	case failed != nil:
		p.line(red, "failed", ": %s", strings.Join(failed, ", "))
	case skipped != nil:
		p.line(green, "passed", ", but not tried: %s", strings.Join(skipped, ", "))
	default:
		p.line(green, "passed", "")
	}
}
