package trust

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"go.uber.org/zap"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

// Location is a file or a URL that an option names, or PEM text in place of a
// file. Its value may have come from a placeholder and be a secret, so a
// Location prints as the operator wrote it.
type Location struct{ written, value string }

// NewLocation takes an option as it was written, and with its placeholders expanded.
func NewLocation(written, expanded string) Location { return Location{written, expanded} }

// At is the Location of a path or URL that has no placeholder.
func At(value string) Location { return Location{value, value} }

// isPEM ignores zero bytes, because a {file.PATH} placeholder may hold UTF-16.
func isPEM(text string) bool {
	return strings.Contains(strings.ReplaceAll(text, "\x00", ""), "-----BEGIN")
}

// IsPEM reports whether the value is the content itself.
func (l Location) IsPEM() bool { return isPEM(l.value) }

// IsURL reports whether the value is a URL.
func (l Location) IsURL() bool { return !l.IsPEM() && urls.IsURL(l.value) }

// CheckURL refuses a URL from which anyone on the path could supply keys.
func (l Location) CheckURL(signed bool) error { return urls.CheckSource(l.value, signed) }

// String is for errors and logs.
func (l Location) String() string {
	if isPEM(l.written) {
		return "(PEM text)"
	}
	return urls.Display(l.written)
}

// Label is for metrics and lists: the real path, or the URL without its credentials and query.
func (l Location) Label() string {
	if l.IsPEM() {
		return l.String()
	}
	return urls.Display(l.value)
}

// Read returns the content of a file, or the PEM text.
func (l Location) Read() ([]byte, error) {
	if l.IsPEM() {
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
	err = failure.Err
	if l.written != l.value {
		err = fmt.Errorf("its value is neither PEM text nor the path of a file that can be read: %w", err)
	}
	if errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(l.value) {
		directory, _ := os.Getwd()
		err = fmt.Errorf("%w; a relative path starts from Caddy's working directory, %s", err, directory)
	}
	return err
}
