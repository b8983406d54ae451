package replay

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"

	"go.etcd.io/bbolt"
)

// A new file is written whole under another name, and then put in place in one step.
// So a crash never leaves a file that looks damaged, or that lacks claims.

const (
	// minCompactSize is the size up to which bbolt's list of free pages fits in one page.
	minCompactSize = 2 << 20
	// bytesPerClaim is an entry of the log with bbolt's header for it.
	bytesPerClaim = positionSize + entrySize + 16
)

// contents are claims on their way from one file to another.
type contents struct {
	horizon int64
	claims  []keyed // in the order in which they were made
}

type keyed struct {
	key key
	record
}

// lackedBy returns the claims of a file that another file would let be used again.
func (known *fileIndex) lackedBy(other *fileIndex, horizon int64) []keyed {
	var lacked []keyed
	for k, r := range known.records {
		theirs, found := other.get(k)
		if found {
			r.owner = theirs.owner // so that no release of ours frees their claim
		}
		if r.expires > max(horizon, theirs.expires) {
			lacked = append(lacked, keyed{k, r})
		}
	}
	slices.SortFunc(lacked, func(a, b keyed) int { return cmp.Compare(a.position, b.position) })
	return lacked
}

// add writes contents to a file in one commit, and to its index.
func (db database) add(index *fileIndex, c contents) error {
	return db.Update(func(tx *bbolt.Tx) error {
		t := newFileTable(tx, index)
		for _, claim := range c.claims {
			if err := t.put(claim.key, claim.record); err != nil {
				return err
			}
		}
		index.commit, index.sum = tx.ID(), t.sum
		return t.seal(max(c.horizon, horizonOf(tx)))
	})
}

// create makes a file, unless another process is quicker.
func create(path string, c contents) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	draft, err := writeDraft(path, c)
	if err != nil {
		return err
	}
	name := draft.Path()
	defer func() { _ = os.Remove(name) }()
	if err := draft.Close(); err != nil {
		return err
	}
	if err := os.Link(name, path); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	syncName(path)
	return nil
}

// replace puts a new file in the place of one that we hold. The new one is locked
// before it has the name, so that no other process gets in between.
func replace(path string, c contents) (database, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return database{}, err
	}
	draft, err := writeDraft(path, c)
	if err != nil {
		return database{}, err
	}
	if err := os.Rename(draft.Path(), path); err != nil {
		draft.discard()
		return database{}, err
	}
	syncName(path)
	return draft, nil
}

func writeDraft(path string, c contents) (database, error) {
	name := filepath.Clean(path + "." + rand.Text() + ".new")
	if err := os.WriteFile(name, nil, 0o600); err != nil {
		return database{}, err
	}
	draft, err := openBolt(name)
	if err != nil {
		return database{}, errors.Join(err, os.Remove(name))
	}
	if err = draft.Update(startFile); err == nil {
		err = draft.add(newFileIndex(), c)
	}
	if err != nil {
		draft.discard()
		return database{}, err
	}
	return draft, nil
}

// removeDrafts is for the holder of the lock, and removes what a crash has left.
func removeDrafts(path string) {
	isDraft := regexp.MustCompile(`^` + regexp.QuoteMeta(filepath.Base(path)) + `\.[A-Z2-7]{26,}\.new$`)
	files, _ := os.ReadDir(filepath.Dir(path))
	for _, file := range files {
		if isDraft.MatchString(file.Name()) {
			_ = os.Remove(filepath.Join(filepath.Dir(path), file.Name()))
		}
	}
}

func (db database) discard() {
	name := db.Path()
	_ = db.Close()
	_ = os.Remove(name)
}

// syncName lets a name outlast a power cut too. Not every system can sync a directory.
func syncName(path string) {
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}

// compacted checks a file, and returns its claims that expire at cutoff or later.
// They are nil unless the file is large, and these fill under a quarter of it.
func (db database) compacted(cutoff int64) (kept *contents, err error) {
	err = db.View(func(tx *bbolt.Tx) error {
		if err := db.checkPages(tx); err != nil {
			return err
		}
		live := 0
		err := eachClaim(tx, func(_ key, r record) {
			if r.expires >= cutoff {
				live++
			}
		})
		if err != nil || tx.Size() <= minCompactSize || int64(4*live*bytesPerClaim) >= tx.Size() {
			return err
		}
		kept = &contents{horizon: horizonOf(tx), claims: make([]keyed, 0, live)}
		return eachClaim(tx, func(k key, r record) {
			if r.expires >= cutoff {
				kept.claims = append(kept.claims, keyed{k, r})
			} else {
				kept.horizon = max(kept.horizon, r.expires)
			}
		})
	})
	return kept, err
}
