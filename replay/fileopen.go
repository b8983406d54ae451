package replay

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"
)

var (
	errDamaged = errors.New("the file is damaged")
	errLocked  = errors.New("it is locked by another process; " +
		"give each process its own `replay file`, or share `replay redis`")
	errLost = errors.New("it was deleted or replaced, and its claims are lost; " +
		"restart once `max_lifetime` and `clock_skew` have passed since the last exchange")
)

func damaged(cause any) error {
	return fmt.Errorf("%w (%v) and was left as it is; restore it, or move it away "+
		"once `max_lifetime` and `clock_skew` have passed since the last exchange", errDamaged, cause)
}

// create makes an empty replay file, unless path has a file already.
func create(path string) error {
	_, err := os.Stat(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return err // nil if the file exists
	}
	err = install(path, createEmpty)
	if errors.Is(err, fs.ErrExist) {
		return nil // another process was quicker
	}
	return err
}

func openDatabase(path string) (*bbolt.DB, fs.FileInfo, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil, errLost
	case err != nil:
		return nil, nil, err
	case info.Size() == 0:
		return nil, nil, damaged("it is empty") // bbolt would start afresh without a word
	}
	db, err := openBolt(path)
	if err == nil {
		return db, info, nil
	}
	_, fromSystem := errors.AsType[syscall.Errno](err)
	if fromSystem {
		return nil, nil, err // a lack of permission, for instance, is not damage
	}
	if errors.Is(err, bbolterrors.ErrTimeout) {
		return nil, nil, errLocked
	}
	return nil, nil, damaged(err)
}

// openBolt turns bbolt's panic at a damaged file into an error. It then closes the
// file itself, because bbolt would keep the lock.
func openBolt(path string) (db *bbolt.DB, err error) {
	var file *os.File
	defer func() {
		cause := recover()
		if cause != nil {
			err = fmt.Errorf("%v", cause)
			_ = file.Close()
		}
	}()
	return bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:      100 * time.Millisecond,
		FreelistType: bbolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode fs.FileMode) (*os.File, error) {
			opened, err := os.OpenFile(filepath.Clean(name), flag, mode)
			file = opened
			return opened, err
		},
	})
}

func createEmpty(path string) error {
	db, err := openBolt(path)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucket([]byte(metaBucket))
		if err != nil {
			return err
		}
		if err := meta.Put([]byte(horizonKey), encodeTime(0)); err != nil {
			return err
		}
		return startLog(tx)
	})
	return errors.Join(err, db.Close())
}

// copyTo writes an open database to a new file.
func copyTo(db *bbolt.DB, path string) error {
	file, err := os.OpenFile(filepath.Clean(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = db.View(func(tx *bbolt.Tx) error {
		_, err := tx.WriteTo(file)
		return err
	})
	return errors.Join(err, file.Sync(), file.Close())
}

// install puts a complete file in place in one step, so that a crash never
// leaves a file that looks damaged. It fails if path has a file already.
func install(path string, write func(draft string) error) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	draft := path + "." + rand.Text() + ".new"
	defer func() { _ = os.Remove(draft) }()
	if err := write(draft); err != nil {
		return err
	}
	if err := os.Link(draft, path); err != nil {
		return err
	}
	// The name must outlast a power cut too. Not every system can sync a directory.
	dir, err := os.Open(filepath.Dir(path))
	if err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
	return nil
}

// load checks the whole file, migrates it if need be, and returns its index.
func load(db *bbolt.DB) (index *fileIndex, err error) {
	var version string
	err = db.View(func(tx *bbolt.Tx) (err error) {
		version, err = checkHeader(tx)
		return err
	})
	if err != nil {
		return nil, err
	}
	if version == firstVersion {
		if err := db.Update(migrate); err != nil {
			return nil, err
		}
	}
	err = db.View(func(tx *bbolt.Tx) (err error) {
		index, err = readIndex(tx)
		return err
	})
	return index, err
}

// closeOrAbandon closes db, but gives up after a second: a panic can leave bbolt
// holding a lock that Close waits for.
func closeOrAbandon(db *bbolt.DB) {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_ = db.Close()
	}()
	select {
	case <-closed:
	case <-time.After(time.Second):
	}
}
