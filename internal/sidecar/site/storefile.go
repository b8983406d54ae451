package site

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// fileKey is the key of a replay file in the pool of stores.
type fileKey string

// followLinks returns where a symbolic link leads, even if nothing is there yet.
func followLinks(path string) string {
	const maxLinks = 40
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if directory, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil && !filepath.IsAbs(target) {
			target = filepath.Join(directory, target)
		}
		path = target
	}
	return path
}

// pooledName returns the name under which the process already has this file, or
// else path. Under two names, the second would wait for the first one's lock.
func pooledName(path string) string {
	name := path
	stores.Range(func(key, _ any) bool {
		if other, isFile := key.(fileKey); isFile && sameFile(string(other), path) {
			name = string(other)
		}
		return name == path
	})
	return name
}

// sameFile also knows two names of a file that does not exist yet.
func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil || errB == nil || a == filepath.Dir(a) {
		return errA == nil && errB == nil && os.SameFile(infoA, infoB)
	}
	return filepath.Base(a) == filepath.Base(b) && sameFile(filepath.Dir(a), filepath.Dir(b))
}

// renamed is a file whose path came from a placeholder. Its errors name that instead.
type renamed struct {
	replay.Store
	names *strings.Replacer
}

func (r renamed) Claim(ctx context.Context, c *replay.Claim) error {
	return r.rename(r.Store.Claim(ctx, c))
}

func (r renamed) Release(ctx context.Context, c *replay.Claim) error {
	return r.rename(r.Store.Release(ctx, c))
}

func (r renamed) Check(ctx context.Context) error { return r.rename(r.Store.Check(ctx)) }

func (r renamed) rename(err error) error {
	if _, spent := errors.AsType[*replay.SpentError](err); err == nil || spent {
		return err
	}
	return errors.New(r.names.Replace(err.Error()))
}
