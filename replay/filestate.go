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
		if now, err := os.Stat(f.path); err == nil && f.damaged != nil && os.SameFile(now, f.damaged) && now.ModTime().Equal(f.damaged.ModTime()) {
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

func (f *File) openNow() error {
	if !f.existed {
		if err := create(f.path); err != nil {
			return err
		}
	}
	db, info, err := openDatabase(f.path)
	if err != nil {
		f.existed = f.existed || errors.Is(err, errLocked)
		return err
	}
	if f.db = db; f.opened != nil && !os.SameFile(info, f.opened) {
		return errLost
	}
	index, err := load(db)
	if err != nil {
		return err
	}
	if f.written != nil && os.SameFile(info, f.written) && index.commit < f.index.commit {
		return errLost // an older copy was written over it
	}
	f.index, f.opened, f.written, f.existed = index, info, info, true
	return nil
}

func (f *File) fail(err error) {
	if f.db != nil {
		closeOrAbandon(f.db)
	}
	f.db, f.failure, f.retry, f.damaged = nil, err, time.After(reopenDelay), nil
	if errors.Is(err, errDamaged) {
		f.damaged, _ = os.Stat(f.path)
		f.opened, f.existed = nil, false // the operator may move it away
	}
}

// checkSize notices a file that was cut short before bbolt reads it. One never shrinks.
func (f *File) checkSize() error {
	if now, err := os.Stat(f.path); err == nil && os.SameFile(now, f.written) && now.Size() < f.written.Size() {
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
		return errors.New("another file has taken its place, and lacks the latest claims; move that away, and they are written back")
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	if err := install(f.path, func(draft string) error { return copyTo(f.db, draft) }); err != nil {
		return fmt.Errorf("it was deleted, and cannot be written back: %w", err)
	}
	_ = f.db.Close()
	f.db, f.opened, f.failure = nil, nil, nil
	return f.open()
}
