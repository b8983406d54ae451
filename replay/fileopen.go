package replay

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"syscall"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"
)

var errLocked = errors.New("it is locked by another process; " +
	"give each process its own `replay file`, or share `replay redis`")

func openDatabase(path string) (database, error) {
	info, err := os.Stat(path)
	if err != nil {
		return database{}, err
	}
	if info.Size() == 0 {
		return database{}, damaged("it is empty") // bbolt would start afresh without a word
	}
	db, err := openBolt(path)
	_, fromSystem := errors.AsType[syscall.Errno](err) // A lack of permission, for instance, is not damage.
	switch {
	case err == nil:
		return db, nil
	case fromSystem:
		return database{}, err
	case errors.Is(err, bbolterrors.ErrTimeout):
		return database{}, errLocked
	}
	return database{}, damaged(err)
}

// prepare checks a file that has just been opened, and migrates it if need be.
func (db database) prepare() (migrated bool, err error) {
	var version string
	err = db.View(func(tx *bbolt.Tx) (err error) {
		if err := db.checkLastCommit(tx); err != nil {
			return err
		}
		if err := db.checkPages(tx); err != nil {
			return err
		}
		version, err = checkHeader(tx)
		return err
	})
	if err != nil || version != firstVersion {
		return false, err
	}
	return true, db.Update(migrate)
}

func (db database) checkWhole(tx *bbolt.Tx) error {
	if err := cmp.Or(db.checkLastCommit(tx), db.checkPages(tx)); err != nil {
		return err
	}
	return eachClaim(tx, func(key, record) {})
}

// load checks the whole log, and returns its index and its horizon.
func (db database) load() (index *fileIndex, horizon int64, err error) {
	err = db.View(func(tx *bbolt.Tx) (err error) {
		index, err = readIndex(tx)
		horizon = horizonOf(tx)
		return err
	})
	return index, horizon, err
}

// isAt reports whether a restart would find this file at path, no smaller than it was. bbolt never shrinks a file.
func isAt(path string, was fs.FileInfo) (fs.FileInfo, bool) {
	atPath, err := os.Stat(path)
	return atPath, err == nil && os.SameFile(atPath, was) && atPath.Size() >= was.Size()
}
