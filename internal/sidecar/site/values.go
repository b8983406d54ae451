package site

import (
	"crypto"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
)

// minSecretBytes is the length below which a secret is warned of.
const minSecretBytes = 16

// shellVariable matches $NAME, ${NAME} and $(NAME), which Caddy does not expand.
var shellVariable = regexp.MustCompile(`^\$([A-Za-z_]\w*|\{[A-Za-z_][^{}]*\}|\([A-Za-z_]\w*\))$`)

var filePlaceholder = regexp.MustCompile(`^\{file\.([^{}]+)\}$`)

// values expands the placeholders of options. Anything that comes out of one may
// be a secret, so no error or warning quotes it.
type values struct{ log *zap.Logger }

// password expands a secret that the operator may not be free to choose.
func (v values) password(option, written string) (string, error) {
	value, err := config.Expand(written)
	if shellVariable.MatchString(value) {
		v.log.Warn("a secret looks like the name of a variable, which Caddy does not expand, so that name is the secret; write {env.NAME}", zap.String("option", option))
	}
	switch {
	case isUTF16(value):
		v.log.Warn("a secret "+savedAsUTF16+"; until then, those bytes are the secret", zap.String("option", option))
	case value != strings.TrimSpace(value):
		v.log.Warn("a secret has leading or trailing spaces, which count as a part of it; remove them unless the other side has them too", zap.String("option", option))
	}
	return value, about(option, err)
}

const savedAsUTF16 = "is in UTF-16, as PowerShell's > writes it; save its file as UTF-8"

func isUTF16(secret string) bool {
	return strings.HasPrefix(secret, "\xff\xfe") || strings.HasPrefix(secret, "\xfe\xff") || secret != "" && strings.Count(secret, "\x00") >= max(len(secret)/2, 1)
}

// secret also warns of one that is short.
func (v values) secret(option, written string) (string, error) {
	value, err := v.password(option, written)
	if err == nil && value != "" && len(value) < minSecretBytes {
		v.log.Warn(fmt.Sprintf("a secret is shorter than %d bytes, so it could be guessed; make one with `openssl rand -hex 32`", minSecretBytes), zap.String("option", option))
	}
	return value, err
}

// location expands a file or a URL, or PEM text in place of a file.
func (v values) location(option, written string) (trust.Location, error) {
	value, err := config.Expand(written)
	if file := filePlaceholder.FindStringSubmatch(written); file != nil && option == "certificate" && holdsNoText(written, value, file[1]) {
		return trust.At(file[1]), nil
	}
	location := trust.NewLocation(written, value)
	switch fields := []zap.Field{zap.String("option", option), zap.Stringer("source", location)}; {
	case location.IsText() && option == "certificate":
		v.log.Warn("PEM text is read only at load, so changing or withdrawing this key needs a reload, or a restart for {env.NAME}; "+
			"a file that is named by its path is read again when it changes", fields...)
	case location.IsText():
		v.log.Info("PEM text is read only at load, so a change needs a reload, or a restart for {env.NAME}", fields...)
	}
	return location, about(option, err)
}

// holdsNoText reports whether a {file.PATH} can be read, but has neither a key as text nor a path.
// It is then taken for the file of keys itself, which may be binary, or empty to cut a partner off.
func holdsNoText(written, value, path string) bool {
	_, unreadable := os.ReadFile(filepath.Clean(path))
	isPath := value != "" && !strings.ContainsFunc(value, unicode.IsControl) && !strings.HasPrefix(value, "#")
	return unreadable == nil && !isPath && !trust.NewLocation(written, value).IsText()
}

func (v values) locations(option string, written []string) ([]trust.Location, error) {
	var all []trust.Location
	for _, text := range written {
		location, err := v.location(option, text)
		if err != nil {
			return nil, err
		}
		all = append(all, location)
	}
	return all, nil
}

// read returns the content of the file that an option names.
func (v values) read(option, written string) ([]byte, trust.Location, error) {
	location, err := v.location(option, written)
	if err != nil {
		return nil, location, err
	}
	data, err := location.Read()
	return data, location, aboutFile(option, location, err)
}

// privateKey returns the key in the file that an option names, and the whole file.
func (v values) privateKey(option, written string) (crypto.Signer, []byte, trust.Location, error) {
	file, location, err := v.read(option, written)
	if err != nil {
		return nil, nil, location, err
	}
	key, leftOut, err := keyfile.PrivateKey(file)
	location.Warn(v.log, leftOut)
	return key, file, location, aboutFile(option, location, err)
}
