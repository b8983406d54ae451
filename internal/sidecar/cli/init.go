package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"text/template"
	"time"
	"unicode"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/certmagic"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

const caddyfileTemplate = `# Try an assertion against this file with:
#   caddy saml-bearer check --config Caddyfile assertion.xml
{
	# reverse_proxy can log the headers that it sends. This keeps the secret out.
	log {
		format filter {
			request>headers>X-Saml-Secret delete
		}
	}
}

{{word .Site}} {
	saml_bearer {
		# Have the IdP put this URL in Audience and Recipient. Its administrator
		# can import /.well-known/saml-bearer/metadata.xml from this site.
		token_endpoint {{word .Endpoint}}
		# Assertions are taken only under that URL's host name.
		check_host
{{if .EntityID}}
		issuer {{word .EntityID}} {
			# The keys follow the metadata, so a rollover needs no change here.
			metadata {{word .Metadata}}
{{- else}}
		# Every IdP of the aggregate is trusted; narrow that with: only <entity ID>...
		# Subjects are <entity ID>!<subject>.
		federation {{word .Metadata}} {
{{- end}}
{{- if .SignedBy}}{{range .SignedBy}}
			signed_by {{word .}}
{{- end}}{{else}}
			# If the metadata is signed, require that with: signed_by <certificate file>
{{- end}}
{{- range .CA}}
			ca {{word .}}
{{- end}}
{{- if .Weak}}

			# An RSA key here has fewer than 2048 bits. Have it replaced, or uncomment:
			# accept rsa_1024
{{- end}}

			# Limit whom it may name, and what they get:
			# subjects *@example.com
			# scopes read
		}

		# The upstream gets the subject in X-Saml-Subject. Set SAML_SECRET, uncomment
		# this, and have the upstream require it in X-Saml-Secret:
		# forward headers {
		# 	secret {env.SAML_SECRET}
		# }
		# If the upstream takes RFC 7523 grants, write instead: forward jwt_bearer
	}
	reverse_proxy {{word .Upstream}}
}
`

type initOptions struct {
	Site, Endpoint, Upstream, EntityID string
	Metadata                           string
	SignedBy, CA                       []string
	Weak                               bool
}

func initCommand(now func() time.Time) *cobra.Command {
	var s initOptions
	cmd := &cobra.Command{
		Use:   "init --metadata FILE|URL --token-endpoint URL --upstream ADDRESS [flags]",
		Short: "Prints a Caddyfile for an IdP's metadata",
		Example: `  caddy saml-bearer init --metadata https://idp.example.com/metadata \
    --token-endpoint https://as.example.com/oauth/token --upstream localhost:9000 > Caddyfile`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, args, "metadata", "token-endpoint", "upstream"); err != nil {
				return err
			}
			endpoint, err := url.Parse(s.Endpoint)
			if err != nil || endpoint.Host == "" || endpoint.Scheme != "https" && endpoint.Scheme != "http" {
				return fmt.Errorf("--token-endpoint %q is not a full URL, such as https://as.example.com/oauth/token", s.Endpoint)
			}
			s.Site = strings.TrimPrefix(endpoint.Scheme+"://"+endpoint.Host, "https://")
			document, err := s.fetch(cmd, now)
			if err == nil {
				err = s.choose(document)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", urls.Display(s.Metadata), err)
			}
			var text strings.Builder
			caddyfile := template.Must(template.New("Caddyfile").Funcs(template.FuncMap{"word": word}).Parse(caddyfileTemplate))
			if err := caddyfile.Execute(&text, s); err != nil {
				return err
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), text.String())
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&s.Metadata, "metadata", "", "the IdP's metadata, as a file or a URL")
	flags.StringVar(&s.Endpoint, "token-endpoint", "", "the public URL of the token endpoint")
	flags.StringVar(&s.Upstream, "upstream", "", "the address of the authorization server")
	flags.StringVar(&s.EntityID, "entity-id", "", "the one IdP to take from an aggregate")
	flags.StringArrayVar(&s.SignedBy, "signed-by", nil, "a certificate that must have signed the metadata")
	flags.StringArrayVar(&s.CA, "ca", nil, "a private authority for the metadata's https server")
	return cmd
}

func (s *initOptions) fetch(cmd *cobra.Command, now func() time.Time) (*metadata.Document, error) {
	// The Caddyfile must work from any directory.
	for _, paths := range [][]string{s.SignedBy, s.CA} {
		for i := range paths {
			paths[i] = absolute(paths[i])
		}
	}
	if !urls.IsURL(s.Metadata) {
		s.Metadata = absolute(s.Metadata)
	} else if err := urls.CheckSource(s.Metadata, s.SignedBy != nil); err != nil {
		return nil, err
	}
	storage := &certmagic.FileStorage{Path: caddy.AppDataDir()}
	keeper := trust.NewKeeper(cmd.Context(), trust.Env{Now: now, Log: zap.NewNop(), Storage: storage, ReadOnly: true})
	source, err := keeper.Metadata(trust.Spec{Location: trust.At(s.Metadata), SignedBy: locations(s.SignedBy), CA: locations(s.CA)}, "")
	if err != nil {
		return nil, err
	}
	keeper.Fetch()
	return source.Document(), source.Err()
}

func locations(paths []string) []trust.Location {
	var all []trust.Location
	for _, path := range paths {
		all = append(all, trust.At(path))
	}
	return all
}

func absolute(path string) string {
	full, _ := filepath.Abs(path)
	return cmp.Or(full, path)
}

func (s *initOptions) choose(document *metadata.Document) error {
	ids := document.IDs()
	if s.EntityID == "" && len(ids) == 1 {
		s.EntityID = ids[0]
	}
	entity, found := document.Entities[s.EntityID]
	switch {
	case len(ids) == 0:
		return errors.New("it describes no SAML 2.0 identity provider; is this a service provider's metadata?")
	case s.EntityID == "" && urls.IsURL(s.Metadata) && s.SignedBy == nil:
		return fmt.Errorf("it holds several IdPs, %s; choose one with --entity-id, or trust them all with --signed-by", phrase.List(ids))
	case s.EntityID != "" && !found:
		return document.Missing(s.EntityID)
	case found && len(entity.Keys) == 0:
		return fmt.Errorf("it has no usable signing key for %q", s.EntityID)
	}
	s.Weak = slices.ContainsFunc(entity.Keys, validate.Key.Weak)
	return nil
}

// word writes text as one Caddyfile token. An entity ID is the IdP's to choose,
// and must not be able to add a line or read the environment with {$NAME}.
func word(text string) (string, error) {
	if strings.ContainsFunc(text, unicode.IsControl) || strings.Contains(text, "`") || strings.Contains(text, "{$") {
		return "", fmt.Errorf("%q cannot be written in a Caddyfile; use a JSON configuration", text)
	}
	if strings.ContainsFunc(text, unicode.IsSpace) || strings.ContainsAny(text, `"#{}\<`) {
		return "`" + text + "`", nil
	}
	return text, nil
}
