package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/certmagic"
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// soon is how near the end of a metadata file is warned of.
const soon = 30 * 24 * time.Hour

// initOptions are the flags of init, and what the template needs besides.
type initOptions struct {
	Site, Bind, Endpoint, Upstream, EntityID    string
	Metadata, Certificate, TestKey              string
	SignedBy, CA, Accept, Subjects              []string
	Forward, AuthorizationEndpoint, RedirectURI string
	Output                                      string
	Weak                                        bool
}

func initCommand(now func() time.Time) *cobra.Command {
	var s initOptions
	cmd := &cobra.Command{
		Use:   "init --metadata FILE|URL --token-endpoint URL --upstream ADDRESS [flags]",
		Short: "Writes a Caddyfile for an IdP's metadata or certificate, or for a test key",
		Example: `  caddy saml-bearer init --metadata https://idp.example.com/metadata \
    --token-endpoint https://as.example.com/oauth/token --upstream localhost:9000 --output Caddyfile
  caddy saml-bearer init --test-key test-idp.pem --forward jwt_bearer \
    --token-endpoint http://localhost:8080/oauth/token --upstream localhost:9000 --output Caddyfile`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := cmp.Or(require(cmd, args, "token-endpoint", "upstream"), s.check()); err != nil {
				return err
			}
			warnings, err := s.readKeys(cmd, now)
			if err != nil {
				return err
			}
			text, err := s.caddyfile()
			if err != nil {
				return err
			}
			if err := s.writeFiles(text, now()); err != nil {
				return err
			}
			for _, warning := range warnings {
				newPrinter(cmd.ErrOrStderr()).plain("Warning: %s", warning)
			}
			if s.Output == "" {
				_, err = fmt.Fprint(cmd.OutOrStdout(), text)
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&s.Metadata, "metadata", "", "the IdP's metadata, as a file or a URL")
	flags.StringVar(&s.Certificate, "certificate", "", "the IdP's certificate, in place of metadata; needs --entity-id")
	flags.StringVar(&s.TestKey, "test-key", "", "make a throwaway IdP key in this new file, and trust it")
	flags.StringVar(&s.Endpoint, "token-endpoint", "", "the public URL of the token endpoint")
	flags.StringVar(&s.Upstream, "upstream", "", "the address of the authorization server")
	flags.StringVarP(&s.Output, "output", "o", "", "write the Caddyfile to this new file, and only on success (default: print it)")
	flags.StringVar(&s.EntityID, "entity-id", "", "the IdP's entity ID: the one to take from an aggregate, or that of a certificate")
	flags.StringArrayVar(&s.SignedBy, "signed-by", nil, "a certificate that must have signed the metadata")
	flags.StringArrayVar(&s.CA, "ca", nil, "a private authority for the metadata's https server")
	flags.StringSliceVar(&s.Accept, "accept", nil, "leniencies for the IdP, such as sha1,response")
	flags.StringArrayVar(&s.Subjects, "subjects", nil, "a pattern for whom the IdP may name; may be repeated")
	flags.StringVar(&s.Forward, "forward", "headers", "the hand-off: headers, jwt_bearer, password or authorization_code")
	flags.StringVar(&s.AuthorizationEndpoint, "authorization-endpoint", "", "for authorization_code: the public URL of the login")
	flags.StringVar(&s.RedirectURI, "redirect-uri", "", "for authorization_code: the redirect URI that is registered")
	return cmd
}

// writeFiles leaves both new files, or neither.
func (s *initOptions) writeFiles(caddyfile string, now time.Time) error {
	if s.Output != "" {
		if err := writeNew(s.Output, []byte(caddyfile), 0o644, "name a new file, or move that one away"); err != nil {
			return err
		}
	}
	if s.TestKey == "" {
		return nil
	}
	key, err := testKey(now)
	if err == nil {
		err = writeNew(s.TestKey, key, 0o600, "name a new file, or trust that one with --certificate and --entity-id")
	}
	if err != nil && s.Output != "" {
		_ = os.Remove(s.Output)
	}
	return err
}

// writeNew replaces no file, and leaves no half of one.
func writeNew(path string, content []byte, mode fs.FileMode, ifExists string) error {
	file, err := os.OpenFile(filepath.Clean(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists; %s", path, ifExists)
	}
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// check holds the flags to the rules of a configuration.
func (s *initOptions) check() error {
	endpoint, err := url.Parse(s.Endpoint)
	login := s.Forward == string(exchange.AuthorizationCode)
	switch {
	case len(slices.DeleteFunc([]string{s.Metadata, s.Certificate, s.TestKey}, func(flag string) bool { return flag == "" })) != 1:
		return errors.New("give one of --metadata, --certificate and --test-key")
	case s.Certificate != "" && s.EntityID == "":
		return errors.New("--certificate needs --entity-id, which is the Issuer in the IdP's assertions")
	case s.Metadata == "" && (s.SignedBy != nil || s.CA != nil):
		return errors.New("--signed-by and --ca are about --metadata")
	case err != nil || endpoint.Host == "" || endpoint.Scheme != "https" && endpoint.Scheme != "http":
		return fmt.Errorf("--token-endpoint %q is not a full URL, such as https://as.example.com/oauth/token", s.Endpoint)
	case login && (s.AuthorizationEndpoint == "" || s.RedirectURI == "" || s.Subjects == nil):
		return errors.New("--forward authorization_code needs --authorization-endpoint, --redirect-uri and --subjects")
	}
	if s.Upstream, err = upstreamOf(s.Upstream); err != nil {
		return err
	}
	s.Site, s.Accept = strings.TrimPrefix(endpoint.Scheme+"://"+endpoint.Host, "https://"), strings.Fields(strings.Join(s.Accept, " "))
	if host := endpoint.Hostname(); endpoint.Scheme == "http" && (host == "localhost" || host == "127.0.0.1") {
		s.Bind = "127.0.0.1"
	}
	forward := &config.Forward{Mode: exchange.Mode(s.Forward), CodeFlow: exchange.CodeFlow{AuthorizationEndpoint: s.AuthorizationEndpoint}}
	if s.RedirectURI != "" {
		forward.RedirectURIs = []exchange.RedirectURI{{URL: s.RedirectURI}}
	}
	issuer := &config.Issuer{EntityID: "any", Certificates: []string{"any"}, Rules: config.Rules{Accept: s.Accept, Policy: exchange.Policy{Subjects: s.Subjects}}}
	if mistake := (&config.Options{TokenEndpoints: []string{s.Endpoint}, Issuers: []*config.Issuer{issuer}, Forward: forward}).Check(); mistake != nil {
		return errors.New(mistake.Text)
	}
	return nil
}

// readKeys finds the issuer, and returns what its operator should know.
func (s *initOptions) readKeys(cmd *cobra.Command, now func() time.Time) (warnings []string, err error) {
	var entity metadata.Entity
	switch {
	case s.TestKey != "":
		s.Certificate, s.EntityID = absolute(s.TestKey), cmp.Or(s.EntityID, testIssuer)
		warnings = append(warnings, s.TestKey+" is a throwaway key for a test, and whoever has it can get tokens; remove its issuer before real use")
	case s.Certificate != "":
		s.Certificate = absolute(s.Certificate)
		var file []byte
		if file, err = trust.At(s.Certificate).Read(); err == nil {
			entity, err = metadata.FromCertificates(file)
		}
	default:
		var document *metadata.Document
		if document, err = s.fetch(cmd, now); err == nil {
			entity, err = s.choose(document)
			warnings = s.metadataWarnings(cmp.Or(entity.ValidUntil, document.ValidUntil), entity.OnlyTransient, now())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", urls.Display(s.Metadata+s.Certificate), err)
	}
	if strings.Contains(strings.ToLower(s.EntityID), "{tenantid}") {
		return nil, fmt.Errorf("the entity ID %q is Entra ID's template for every tenant, which no assertion has; "+
			"use your own tenant's metadata, with its ID in the URL in place of common", s.EntityID)
	}
	s.Weak = slices.ContainsFunc(entity.Keys, validate.Key.Weak) && !slices.Contains(s.Accept, "rsa_1024")
	if s.Weak && s.Certificate != "" {
		return nil, fmt.Errorf("%s: its RSA key has fewer than 2048 bits; have it replaced, or add --accept rsa_1024", s.Certificate)
	}
	for _, note := range entity.Notes {
		warnings = append(warnings, note.Error())
	}
	return warnings, nil
}

func (s *initOptions) metadataWarnings(validUntil *time.Time, onlyTransient bool, now time.Time) (warnings []string) {
	if validUntil != nil && validUntil.Sub(now) < soon && !urls.IsURL(s.Metadata) {
		warnings = append(warnings, "the metadata file expires at "+validUntil.Format(time.RFC3339)+
			" (validUntil), and the IdP is refused from then on; give its URL instead, or keep the file current")
	}
	if onlyTransient {
		warnings = append(warnings, "the IdP offers only transient NameIDs, which differ at each login; name a lasting attribute with `subject_attribute`")
	}
	return warnings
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
	source, err := keeper.Metadata(trust.Spec{
		Location: trust.At(s.Metadata), SignedBy: locations(s.SignedBy), CA: locations(s.CA),
		AcceptSHA1: slices.Contains(s.Accept, "sha1"), AcceptRSA1024: slices.Contains(s.Accept, "rsa_1024"),
	}, "")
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

// choose returns the issuer, or nothing for a whole federation.
func (s *initOptions) choose(document *metadata.Document) (metadata.Entity, error) {
	ids := document.IDs()
	if s.EntityID == "" && len(ids) == 1 {
		s.EntityID = ids[0]
	}
	entity, found := document.Entities[s.EntityID]
	switch {
	case len(ids) == 0, s.EntityID != "" && !found:
		return entity, document.Missing(s.EntityID)
	case s.EntityID == "" && urls.IsURL(s.Metadata) && s.SignedBy == nil:
		return entity, fmt.Errorf("it holds several IdPs, %s; choose one with --entity-id, or trust them all with --signed-by", phrase.List(ids))
	case found && len(entity.Keys) == 0:
		return entity, entity.NoKey(s.EntityID)
	}
	return entity, nil
}
