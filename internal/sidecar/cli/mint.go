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

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/mint"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/keyfile"
)

func mintCommand(now func() time.Time) *cobra.Command {
	var assertion mint.Assertion
	var keyPath, certificatePath, at string
	var attributes []string
	var asXML bool
	cmd := &cobra.Command{
		Use:   "mint --key FILE --cert FILE --issuer ID --subject NAME --audience NAME --recipient URL [flags]",
		Short: "Prints a signed test assertion",
		Long:  "Prints a signed assertion as base64url, ready to send. The key is RSA or ECDSA.",
		Example: `  openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=idp -keyout idp.key -out idp.pem
  caddy saml-bearer mint --key idp.key --cert idp.pem --issuer https://idp.example.com \
    --subject alice@example.com --attribute groups=staff \
    --audience https://as.example.com/oauth/token --recipient https://as.example.com/oauth/token`,
		RunE: func(cmd *cobra.Command, args []string) error {
			clock, err := clockAt(at, now)
			if err := cmp.Or(require(cmd, args, "key", "cert", "issuer", "subject", "audience", "recipient"), err); err != nil {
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
	flags.StringVar(&certificatePath, "cert", "", "its certificate")
	flags.StringVar(&assertion.Issuer, "issuer", "", "the Issuer; for a client's own assertion, its client ID")
	flags.StringVar(&assertion.Subject, "subject", "", "the NameID; for a client assertion, the client ID")
	flags.StringVar(&assertion.SubjectFormat, "subject-format", "", "the Format of the NameID")
	flags.StringArrayVar(&assertion.Audiences, "audience", nil, "an Audience; may be repeated")
	flags.StringVar(&assertion.Recipient, "recipient", "", "the Recipient, which is the token endpoint's URL")
	flags.StringArrayVar(&attributes, "attribute", nil, "an attribute, as NAME=VALUE; may be repeated")
	flags.StringVar(&assertion.AuthnContext, "authn-context", "", "add an AuthnStatement with this class")
	flags.DurationVar(&assertion.Lifetime, "lifetime", 5*time.Minute, "how long it is valid")
	flags.StringVar(&at, "at", "", "issue it at this time (RFC 3339) instead of now")
	flags.BoolVar(&asXML, "xml", false, "print the XML instead of base64url")
	return cmd
}

func readPair(keyPath, certificatePath string) (crypto.Signer, []byte, error) {
	keyFile, err1 := os.ReadFile(filepath.Clean(keyPath))
	certificateFile, err2 := os.ReadFile(filepath.Clean(certificatePath))
	if err := cmp.Or(err1, err2); err != nil {
		return nil, nil, err
	}
	key, _, err := keyfile.PrivateKey(keyFile)
	if err != nil {
		return nil, nil, fmt.Errorf("--key %s: %w", keyPath, err)
	}
	certificates, err := keyfile.Certificates(certificateFile)
	if err != nil {
		return nil, nil, fmt.Errorf("--cert %s: %w", certificatePath, err)
	}
	certificate := keyfile.CertificateOf(key.Public(), certificates)
	if certificate == nil {
		return nil, nil, errors.New("--cert is not the certificate of --key")
	}
	return key, certificate, nil
}
