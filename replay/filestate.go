package replay

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"
)

// These methods keep the file open, and notice when it is damaged, deleted or replaced.
// Only the goroutine that owns the file calls them.

func (f *File) open() error {
	if f.db != nil {
		return nil
	}
	if f.failure != nil {
		select {
		case <-f.retry:
		default:
			return f.failure
		}
		if f.isStillDamaged() {
			f.fail(f.failure)
			return f.failure
		}
	}
	err := f.openNow()
	if err != nil {
		f.fail(err)
	}
	return err
}

// isStillDamaged reports whether the file that was found damaged is at the path, unchanged.
func (f *File) isStillDamaged() bool {
	if f.damaged == nil {
		return false
	}
	atPath, err := os.Stat(f.path)
	if err != nil {
		return false
	}
	return os.SameFile(atPath, f.damaged) && atPath.ModTime().Equal(f.damaged.ModTime())
}

func (f *File) openNow() error {
	if !f.existed {
		if err := create(f.path); err != nil {
			return err
		}
	}
	db, info, err := openDatabase(f.path)
	if errors.Is(err, errLocked) {
		f.existed = true // the process that holds the lock may have claims in the file
	}
	if err != nil {
		return err
	}
	f.db = db // from here on, fail closes db after an error
	replaced := f.opened != nil && !os.SameFile(info, f.opened)
	if replaced {
		return errLost
	}
	index, err := load(db)
	if err != nil {
		return err
	}
	sameAsBefore := f.written != nil && os.SameFile(info, f.written)
	if sameAsBefore && index.commit < f.index.commit {
		return errLost // an older copy was written over the file
	}
	f.index = index
	f.opened = info
	f.written = info
	f.existed = true
	return nil
}

// fail closes the file. Every operation gets err until reopenDelay has passed.
func (f *File) fail(err error) {
	if f.db != nil {
		closeOrAbandon(f.db)
	}
	f.db = nil
	f.failure = err
	f.retry = time.After(reopenDelay)
	f.damaged = nil
	if errors.Is(err, errDamaged) {
		f.damaged, _ = os.Stat(f.path)
		// The operator may restore the damaged file or move it away, so allow another file.
		f.opened = nil
		f.existed = false
	}
}

// checkSize notices a file that was cut short before bbolt reads it. bbolt never shrinks a file.
func (f *File) checkSize() error {
	atPath, err := os.Stat(f.path)
	isOurs := err == nil && os.SameFile(atPath, f.written) // keepAtPath handles the other cases
	if isOurs && atPath.Size() < f.written.Size() {
		return damaged("it was cut short")
	}
	return nil
}

// keepAtPath makes sure that a restart would find our claims. A file that was
// deleted while open is written back.
func (f *File) keepAtPath() error {
	atPath, err := os.Stat(f.path)
	switch {
	case err == nil && os.SameFile(atPath, f.opened):
		f.written = atPath
		return nil
	case err == nil:
		return errors.New("another file has taken its place, and lacks the latest claims; " +
			"move that away, and they are written back")
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	if err := install(f.path, func(draft string) error { return copyTo(f.db, draft) }); err != nil {
		return fmt.Errorf("it was deleted, and cannot be written back: %w", err)
	}
	_ = f.db.Close()
	f.db = nil
	f.opened = nil
	f.failure = nil
	return f.open()
}
