package trust

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// Location is a file or a URL that an option names, or a key as text in place of a
// file. Its value may have come from a placeholder and be a secret, so a
// Location prints as the operator wrote it.
type Location struct {
	written, value string
	isText         bool
}

// NewLocation takes an option as it was written, and with its placeholders expanded.
func NewLocation(written, expanded string) Location {
	isBare := written != expanded && bareBase64.MatchString(expanded)
	if isBare {
		_, err := os.Stat(expanded)
		isBare = err != nil // A file may have such a name.
	}
	return Location{written, expanded, isBare || isPEM(expanded)}
}

// At is the Location of a path or URL that has no placeholder.
func At(value string) Location { return NewLocation(value, value) }

// isPEM ignores zero bytes, because a {file.PATH} placeholder may hold UTF-16.
func isPEM(text string) bool {
	return strings.Contains(strings.ReplaceAll(text, "\x00", ""), "-----BEGIN")
}

// bareBase64 is a key or a certificate as an IdP's console shows it. Every DER of those begins so.
var bareBase64 = regexp.MustCompile(`^\s*M[C-I][A-Za-z0-9+/=\s\\]{58,}$`)

// IsText reports whether the value is the content itself: PEM text, or bare base64 from a placeholder.
func (l Location) IsText() bool { return l.isText }

// IsURL reports whether the value is a URL.
func (l Location) IsURL() bool { return !l.IsText() && urls.IsURL(l.value) }

// CheckURL refuses a URL from which anyone on the path could supply keys.
func (l Location) CheckURL(signed bool) error { return urls.CheckSource(l.value, signed) }

// String is for errors and logs.
func (l Location) String() string {
	if isPEM(l.written) || bareBase64.MatchString(l.written) {
		return "(PEM text)"
	}
	return urls.Display(l.written)
}

// Label is for metrics and lists: the real path, or the URL without its credentials and query.
func (l Location) Label() string {
	if l.IsText() {
		return l.String()
	}
	return urls.Display(l.value)
}

// Read returns the content of a file, or the PEM text.
func (l Location) Read() ([]byte, error) {
	if l.IsText() {
		return []byte(l.value), nil
	}
	data, err := os.ReadFile(filepath.Clean(l.value))
	return data, l.explain(err)
}

// Warn logs what is left out of the file, or doubtful in it.
func (l Location) Warn(log *zap.Logger, notes []error) {
	for _, note := range notes {
		log.Warn(note.Error(), zap.Stringer("source", l))
	}
}

// explain takes the path, which may be a secret, out of an error of the file system. err may be nil.
func (l Location) explain(err error) error {
	failure, ok := errors.AsType[*fs.PathError](err)
	if !ok {
		return err
	}
	if err = failure.Err; errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; check its owner and mode, since Caddy's user must be able to read it", err)
	}
	if l.written != l.value {
		err = fmt.Errorf("its value is neither PEM text nor the path of a file that can be read, "+
			"nor the base64 of a key: %w", err)
	}
	if errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(l.value) {
		directory, _ := os.Getwd()
		err = fmt.Errorf("%w; a relative path starts from Caddy's working directory, %s", err, directory)
	}
	return err
}

// explainAccess is for an error of Caddy's storage.
func explainAccess(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; %s", err, phrase.Ownership)
	}
	return err
}
