package cli

import (
	"cmp"
	"crypto"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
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
				var by signer
				sites, err := configuration.load(cmd, now, site.ForListing)
				if err == nil {
					by, err = chooseSigner(cmd, signersOf(sites, assertion.Issuer, assertion.Recipient), key.Public(), assertion.Issuer, sites)
				}
				if err != nil {
					return fmt.Errorf("%w\nor give --issuer, --audience and --recipient", err)
				}
				assertion = by.complete(assertion)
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
