package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/template"
	"unicode"

	"github.com/caddyserver/caddy/v2/caddyconfig"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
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
{{- if .Bind}}
	# Plain HTTP is only for this machine.
	bind {{word .Bind}}
{{- end}}
	saml_bearer {
		# Have the IdP put this URL in Audience and Recipient. Its administrator
		# can import /.well-known/saml-bearer/metadata.xml from this site.
		token_endpoint {{word .Endpoint}}
		# Assertions are taken only under that URL's host name.
		check_host
{{if .Certificate}}
		issuer {{word .EntityID}} {
{{- if .TestKey}}
			# This key is for a trial: whoever has the file can get tokens. Remove it before real use.
{{- else}}
			# At a rollover, append the new certificate to this file.
{{- end}}
			certificate {{word .Certificate}}
{{- else}}
{{- if .EntityID}}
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
{{- end}}
{{- if .Accept}}
			accept{{range .Accept}} {{word .}}{{end}}
{{- end}}
{{- if .Weak}}

			# An RSA key here has fewer than 2048 bits. Have it replaced, or uncomment:
			# accept rsa_1024
{{- end}}

			# Limit whom it may name, and what they get:
{{- if .Subjects}}
			subjects{{range .Subjects}} {{word .}}{{end}}
{{- else}}
			# subjects *@example.com
{{- end}}
			# scopes read
		}
{{if eq .Forward "headers"}}
		# The upstream gets the subject in X-Saml-Subject. Set SAML_SECRET, uncomment
		# this, and have the upstream require it in X-Saml-Secret:
		# forward headers {
		# 	secret {env.SAML_SECRET}
		# }
		# If the upstream takes RFC 7523 grants, write instead: forward jwt_bearer
{{- else if eq .Forward "authorization_code"}}
		# The upstream must log in the user that X-Saml-Subject names, without asking for consent.
		forward authorization_code {
			authorization_endpoint {{word .AuthorizationEndpoint}}
			redirect_uri {{word .RedirectURI}}
		}
{{- else}}
		# The upstream gets a JWT, and must verify it by /.well-known/saml-bearer/jwks.json.
		forward {{word .Forward}}
{{- end}}
	}
	reverse_proxy {{word .Upstream}}
}
`

func (s *initOptions) caddyfile() (string, error) {
	var text strings.Builder
	err := template.Must(template.New("Caddyfile").Funcs(template.FuncMap{"word": word}).Parse(caddyfileTemplate)).Execute(&text, s)
	if err != nil {
		return "", err
	}
	return text.String(), s.checkMeaning(text.String())
}

// checkMeaning reads the Caddyfile as Caddy will, which rewrites a word such as {host} even within quotes.
func (s *initOptions) checkMeaning(caddyfile string) error {
	adapted, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile), nil)
	if err != nil {
		return fmt.Errorf("these flags give no valid Caddyfile: %w", err)
	}
	files := slices.Concat([]string{s.Metadata, s.Certificate}, s.SignedBy, s.CA)
	names := slices.Concat([]string{s.Endpoint, s.EntityID, s.AuthorizationEndpoint, s.RedirectURI}, s.Subjects)
	for i, typed := range slices.Concat(files, names) {
		encoded, _ := json.Marshal(typed) // It is text.
		isExpanded := i < len(files) && config.HasPlaceholder(typed)
		if typed != "" && (isExpanded || !bytes.Contains(adapted, encoded)) {
			return fmt.Errorf("a part of %q would be read as a placeholder; rename it, or use a JSON configuration", urls.Display(typed))
		}
	}
	return nil
}

var (
	fromEnvironment = regexp.MustCompile(`\{env\.\w+\}`)
	oneAddress      = regexp.MustCompile(`^(unix(\+h2c)?/[^{}]+|(\w+://|tcp[46]?/)?(\[[\w:.%]+\]|[\w.-]*)(:\d+(-\d+)?)?)$`)
)

// upstreamOf returns an address as reverse_proxy spells it. There, {host} would let
// each caller choose the upstream, and a leading / or @ would be a matcher.
func upstreamOf(typed string) (string, error) {
	address := strings.TrimSuffix(typed, "/")
	if path, isSocket := strings.CutPrefix(address, "unix:"); isSocket && strings.HasPrefix(path, "/") {
		address = "unix/" + strings.TrimPrefix(path, "//")
	}
	if address == "" || !oneAddress.MatchString(fromEnvironment.ReplaceAllString(address, "0")) {
		return "", fmt.Errorf("--upstream %q is not one fixed address with no path; write one such as localhost:9000, "+
			"https://as.internal or unix//run/as.sock", urls.Display(typed))
	}
	return address, nil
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
