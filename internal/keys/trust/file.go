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

	loaded    bool        // whether fetch has been called before
	seen      fs.FileInfo // of the last read that succeeded; nil after a failed Stat
	missing   bool        // whether the last Stat found no such file
	reread    bool        // whether the file is to be read even if it has not changed
	goneSince time.Time   // zero unless the file is empty or absent, and that is still to be reported
}

// fetch implements origin. The first call passes on at once what it finds, so that
// an absent file fails the load. Later calls wait out withdrawalDelay.
func (f *fileOrigin) fetch(context.Context) ([]byte, func(), error) {
	data, err := f.readIfChanged()
	if !f.loaded {
		f.loaded = true
		if err == nil && isGone(data, nil) {
			return nil, nil, errGone
		}
		return data, func() {}, err
	}
	if isGone(data, err) {
		if f.goneSince.IsZero() {
			f.goneSince = f.now()
		}
		return nil, nil, f.goneOrUnchanged()
	}
	if errors.Is(err, errUnchanged) {
		return nil, nil, f.goneOrUnchanged()
	}
	f.goneSince = time.Time{}
	return data, func() {}, err
}

// goneOrUnchanged returns errGone once, when the file has been empty or absent
// for withdrawalDelay. At all other times it returns errUnchanged.
func (f *fileOrigin) goneOrUnchanged() error {
	if f.goneSince.IsZero() || f.now().Sub(f.goneSince) < withdrawalDelay {
		return errUnchanged
	}
	f.goneSince = time.Time{}
	return errGone
}

func (f *fileOrigin) readIfChanged() ([]byte, error) {
	if f.location.IsText() {
		if f.loaded {
			return nil, errUnchanged
		}
		return f.location.Read()
	}
	info, err := os.Stat(f.location.value)
	if err != nil {
		missing := isGone(nil, err)
		failedAlikeBefore := f.loaded && f.seen == nil && missing == f.missing
		if failedAlikeBefore {
			return nil, errUnchanged
		}
		f.missing = missing
		f.seen = nil
		return nil, f.location.explain(err)
	}
	if f.seen != nil && sameVersion(info, f.seen) && !f.reread {
		return nil, errUnchanged
	}
	f.missing, f.reread = false, false
	data, err := f.location.Read()
	if err == nil {
		f.seen = info
	}
	return data, err
}

// forget implements origin.
func (f *fileOrigin) forget() { f.reread = true }

func sameVersion(a, b fs.FileInfo) bool {
	return os.SameFile(a, b) && a.ModTime().Equal(b.ModTime()) && a.Size() == b.Size() && a.Mode() == b.Mode()
}

// isGone reports whether a file is absent, empty or all comments. A damaged or unreadable file is not gone.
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
