package trust

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"regexp"
	"syscall"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

const (
	// filePollInterval and withdrawalDelay keep a withdrawal under five seconds.
	filePollInterval = time.Second
	// withdrawalDelay is how long a file may be empty or absent, as it is for a
	// moment while an editor saves it.
	withdrawalDelay = 2 * time.Second
	// maxBlankFile spares a large aggregate the search for content.
	maxBlankFile = 1 << 20
)

var (
	// errUnchanged means that a file is as it was at the last look, good or bad.
	errUnchanged = errors.New("the file has not changed")
	// errGone means that a file has stayed empty or absent, which withdraws its keys.
	errGone = errors.New("the file is empty or deleted")
)

// onlyComments matches nothing but white space, # lines and XML comments.
var onlyComments = regexp.MustCompile(`^(?:\s|#[^\n]*(?:\n|$)|<\?xml[^>]*>|<!--(?:[^-]|-[^-]|--+[^->])*--+>)*$`)

type fileOrigin struct {
	location Location
	now      func() time.Time

	loaded    bool
	seen      fs.FileInfo
	missing   bool
	goneSince time.Time // zero unless the file is empty or absent, and that is still to be reported
}

func (f *fileOrigin) fetch(context.Context) ([]byte, func(), error) {
	data, err := f.readIfChanged()
	switch gone := isGone(data, err); {
	case f.loaded && gone && f.goneSince.IsZero():
		f.goneSince = f.now()
	case !f.loaded || !gone && !errors.Is(err, errUnchanged):
		f.loaded, f.goneSince = true, time.Time{}
		return data, func() {}, err
	}
	if f.goneSince.IsZero() || f.now().Sub(f.goneSince) < withdrawalDelay {
		return nil, nil, errUnchanged
	}
	f.goneSince = time.Time{}
	return nil, nil, errGone
}

func (f *fileOrigin) readIfChanged() ([]byte, error) {
	if f.location.IsPEM() {
		if f.loaded {
			return nil, errUnchanged
		}
		return f.location.Read()
	}
	info, err := os.Stat(f.location.value)
	if err != nil {
		missing := isGone(nil, err)
		if f.seen == nil && f.loaded && missing == f.missing {
			return nil, errUnchanged
		}
		f.missing, f.seen = missing, nil
		return nil, f.location.explain(err)
	}
	if f.seen != nil && os.SameFile(info, f.seen) && info.ModTime().Equal(f.seen.ModTime()) &&
		info.Size() == f.seen.Size() && info.Mode() == f.seen.Mode() {
		return nil, errUnchanged
	}
	f.missing = false
	data, err := f.location.Read()
	if err == nil {
		f.seen = info
	}
	return data, err
}

// isGone tells a file that says nothing from one that is damaged or unreadable.
func isGone(data []byte, err error) bool {
	if err != nil {
		return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
	}
	if len(data) > maxBlankFile {
		return false
	}
	text, _, err := xmltree.Unicode(data)
	return err == nil && onlyComments.Match(text)
}
