package trust

import (
	"context"
	"errors"
	"io/fs"
	"os"
)

// errUnchanged means that a file is as it was at the last look, good or bad.
var errUnchanged = errors.New("the file has not changed")

type fileOrigin struct {
	path    string
	seen    fs.FileInfo
	missing bool
}

func (f *fileOrigin) fetch(context.Context) ([]byte, func(), error) {
	info, err := os.Stat(f.path)
	if err != nil {
		if f.missing {
			return nil, nil, errUnchanged
		}
		f.missing, f.seen = true, nil
		return nil, nil, err
	}
	if f.seen != nil && os.SameFile(info, f.seen) && info.ModTime().Equal(f.seen.ModTime()) &&
		info.Size() == f.seen.Size() && info.Mode() == f.seen.Mode() {
		return nil, nil, errUnchanged
	}
	f.missing = false
	data, err := os.ReadFile(f.path)
	if err == nil {
		f.seen = info
	}
	return data, func() {}, err
}
