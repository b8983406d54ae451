package cli

import (
	"cmp"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

func mintCommand(now func() time.Time) *cobra.Command {
	var assertion mint.Assertion
	var configuration configFlags
	var keyPath, certificatePath string
	var attributes []string
	var asXML bool
	cmd := &cobra.Command{
		Use:   "mint --key FILE --subject NAME [flags]",
		Short: "Prints a signed test assertion",
		Long: `Prints a signed assertion as base64url, ready to send. The key is RSA or ECDSA.
The issuer, audience and recipient come from the configuration, unless they are given.`,
		Example: `  caddy saml-bearer mint --config Caddyfile --key test-idp.pem --subject alice@example.com
  caddy saml-bearer mint --key idp.key --cert idp.pem --issuer https://idp.example.com \
    --subject alice@example.com --attribute groups=staff \
    --audience https://as.example.com/oauth/token --recipient https://as.example.com/oauth/token`,
		RunE: func(cmd *cobra.Command, args []string) error {
			clock, err := clockAt(configuration.at, now)
			if err := cmp.Or(require(cmd, args, "key", "subject"), err); err != nil {
				return err
			}
			for _, attribute := range attributes {
				name, value, ok := strings.Cut(attribute, "=")
				if !ok || name == "" {
					return fmt.Errorf("--attribute %q is not NAME=VALUE", attribute)
				}
				assertion.Attributes = append(assertion.Attributes, [2]string{name, value})
			}
			key, certificate, err := readPair(keyPath, certificatePath)
			if err != nil {
				return err
			}
			if assertion.Issuer == "" || assertion.Audiences == nil || assertion.Recipient == "" {
				sites, err := configuration.load(cmd, now, site.ForListing)
				if err == nil {
					assertion, err = complete(cmd, assertion, key.Public(), sites)
				}
				if err != nil {
					return fmt.Errorf("%w\nor give --issuer, --audience and --recipient", err)
				}
			}
			assertion.Now = clock()
			xml, err := assertion.Sign(key, certificate)
			if err != nil {
				return fmt.Errorf("signing, which needs an RSA or ECDSA key: %w", err)
			}
			output := string(xml)
			if !asXML {
				output = base64.RawURLEncoding.EncodeToString(xml)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), output)
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&keyPath, "key", "", "the private key that signs")
	flags.StringVar(&certificatePath, "cert", "", "its certificate, for KeyInfo, unless the file of --key has it")
	flags.StringVar(&assertion.Issuer, "issuer", "", "the Issuer; for a client's own assertion, its client ID")
	flags.StringVar(&assertion.Subject, "subject", "", "the NameID; for a client assertion, the client ID")
	flags.StringVar(&assertion.SubjectFormat, "subject-format", "", "the Format of the NameID")
	flags.StringArrayVar(&assertion.Audiences, "audience", nil, "an Audience; may be repeated")
	flags.StringVar(&assertion.Recipient, "recipient", "", "the Recipient, which is the token endpoint's URL")
	flags.StringArrayVar(&attributes, "attribute", nil, "an attribute, as NAME=VALUE; may be repeated")
	flags.StringVar(&assertion.AuthnContext, "authn-context", "", "add an AuthnStatement with this class")
	flags.DurationVar(&assertion.Lifetime, "lifetime", 5*time.Minute, "how long it is valid")
	configuration.addFlags(cmd)
	flags.BoolVar(&asXML, "xml", false, "print the XML instead of base64url")
	return cmd
}

// complete fills in what the configuration expects of the issuer whose key this is.
func complete(cmd *cobra.Command, a mint.Assertion, key crypto.PublicKey, sites []*site.Site) (mint.Assertion, error) {
	type candidate struct {
		site.Trusted
		of *site.Site
	}
	var named, holding []candidate
	for _, s := range sites {
		for _, t := range s.Trusted() {
			if t.OnDemand || a.Issuer != "" && a.Issuer != t.EntityID || a.Recipient != "" && len(sites) > 1 && !hasEndpoint(s, a.Recipient) {
				continue
			}
			if named = append(named, candidate{t, s}); t.Holds(key) {
				holding = append(holding, candidate{t, s})
			}
		}
	}
	switch {
	case holding == nil && len(named) == 1:
		cmd.PrintErrf("Warning: the configuration does not trust this key for %q, so the assertion will be refused\n", named[0].EntityID)
		holding = named
	case holding == nil && a.Issuer != "" && len(sites) == 1: // to try an issuer that is not trusted
		holding = []candidate{{site.Trusted{EntityID: a.Issuer}, sites[0]}}
	case holding == nil:
		return a, errors.New("no issuer of the configuration has this key; name one with --issuer")
	case len(holding) > 1:
		var names []string
		for _, c := range holding {
			names = append(names, c.EntityID+" at "+c.Site)
		}
		return a, fmt.Errorf("several issuers have this key, %s; choose with --issuer and --recipient", phrase.List(names))
	}
	chosen, settings := holding[0], holding[0].of.Config
	a.Issuer, a.Recipient = chosen.EntityID, cmp.Or(a.Recipient, settings.TokenEndpoints[0])
	audience, isClient := settings.TokenEndpoints[0], chosen.Kind == "client"
	for _, issuer := range settings.Issuers {
		if issuer.EntityID != a.Issuer {
			continue
		}
		isClient = isClient || slices.Contains(issuer.Policy.Clients, a.Subject)
		name := issuer.Policy.SubjectAttribute
		if name != "" && !slices.ContainsFunc(a.Attributes, func(pair [2]string) bool { return pair[0] == name }) {
			a.Attributes = append(a.Attributes, [2]string{name, a.Subject})
		}
	}
	if isClient {
		audience = cmp.Or(settings.ClientAssertionAudience, audience)
	}
	if a.Audiences == nil {
		a.Audiences = []string{audience}
	}
	return a, nil
}

// readPair returns a key and its certificate, which is nil if there is none.
func readPair(keyPath, certificatePath string) (crypto.Signer, []byte, error) {
	keyFile, err1 := os.ReadFile(filepath.Clean(keyPath))
	certificateFile, err2 := os.ReadFile(filepath.Clean(cmp.Or(certificatePath, keyPath)))
	if err := cmp.Or(err1, err2); err != nil {
		return nil, nil, err
	}
	key, _, err := keyfile.PrivateKey(keyFile)
	if err != nil {
		return nil, nil, fmt.Errorf("--key %s: %w", keyPath, err)
	}
	certificates, err := keyfile.Certificates(certificateFile)
	certificate := keyfile.CertificateOf(key.Public(), certificates)
	switch {
	case certificatePath == "":
	case err != nil:
		return nil, nil, fmt.Errorf("--cert %s: %w", certificatePath, err)
	case certificate == nil:
		return nil, nil, errors.New("--cert is not the certificate of --key")
	}
	return key, certificate, nil
}
