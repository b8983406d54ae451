package replay

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"
)

const (
	// maxBatch bounds how long one transaction keeps the others waiting.
	maxBatch = 512
	// reopenDelay keeps each request from waiting for a lock anew.
	reopenDelay = time.Second
	// watchInterval is how often an idle store looks whether its file is still there.
	watchInterval = 250 * time.Millisecond
)

// File is a Store in a bbolt file, for one process at a time. A claim is on
// disk when Claim returns.
//
// One goroutine owns the file. It commits whatever arrived during its last
// commit, so concurrent claims share an fsync and a lone one waits for no timer.
type File struct {
	path  string
	queue chan *operation
	stop  func()
	done  chan struct{}

	// The rest belongs to the goroutine.
	db       *bbolt.DB
	index    *fileIndex
	opened   fs.FileInfo // the file that has our claims; nil before the first, or after damage
	written  fs.FileInfo // the file that index is of, as it last was; it outlasts damage
	existed  bool        // it had claims, ours or another process's, so an empty one must not replace it
	ledger   ledger
	failure  error // why db is nil
	retry    <-chan time.Time
	damaged  fs.FileInfo // the file as it was when it was found damaged
	closeErr error
}

// operation is a claim, a release or, with no claim, a check.
type operation struct {
	ctx     context.Context
	claim   *Claim
	release bool
	verdict error
	result  chan error
}

// NewFile returns the store at path. The file is opened, or created, at first
// use, and again after a failure: a process that only validates its
// configuration never meets the lock of one that is serving.
func NewFile(path string) *File {
	stopped := make(chan struct{})
	f := &File{
		path: path, queue: make(chan *operation, maxBatch), done: make(chan struct{}),
		stop: sync.OnceFunc(func() { close(stopped) }),
	}
	go f.run(stopped)
	return f
}

// Claim implements [Store].
func (f *File) Claim(ctx context.Context, c *Claim) error { return f.submit(ctx, c, false) }

// Release implements [Store].
func (f *File) Release(ctx context.Context, c *Claim) error { return f.submit(ctx, c, true) }

// Check implements [Store]: it opens the file.
func (f *File) Check(ctx context.Context) error { return f.submit(ctx, nil, false) }

// Close implements [Store].
func (f *File) Close() error {
	f.stop()
	<-f.done
	return f.closeErr
}

func (f *File) submit(ctx context.Context, c *Claim, release bool) error {
	op := &operation{ctx: ctx, claim: c, release: release, result: make(chan error, 1)}
	queue := f.queue
	for {
		select {
		case queue <- op:
			queue = nil
		case err := <-op.result:
			return err
		case <-f.done:
			return errClosed
		case <-ctx.Done():
			return fmt.Errorf("waiting for the replay file %s: %w", f.path, ctx.Err())
		}
	}
}

func (f *File) run(stopped <-chan struct{}) {
	defer close(f.done)
	// bbolt maps the file, so one that is cut short while in use faults when it is read.
	debug.SetPanicOnFault(true)
	watch := time.NewTicker(watchInterval)
	defer watch.Stop()
	for {
		var batch []*operation
		select {
		case op := <-f.queue:
			batch = append(batch, op)
		case <-watch.C:
			_ = f.processIfOpen() // the next claim meets the same error
			continue
		case <-stopped:
			if f.closeErr = f.processIfOpen(); f.db != nil {
				f.closeErr = errors.Join(f.closeErr, f.db.Close())
			}
			return
		}
		for len(batch) < maxBatch && len(f.queue) > 0 {
			batch = append(batch, <-f.queue)
		}
		err := f.process(batch)
		for _, op := range batch {
			if err != nil {
				op.verdict = fmt.Errorf("replay file %s: %w", f.path, err)
			}
			op.result <- op.verdict
		}
	}
}

func (f *File) processIfOpen() error {
	if f.db == nil {
		return nil
	}
	return f.process(nil)
}

func (f *File) process(batch []*operation) (err error) {
	defer func() {
		// bbolt reports a damaged page by panicking.
		if cause := recover(); cause != nil {
			err = damaged(cause)
			f.fail(err)
		}
	}()
	if err := f.open(); err != nil {
		return err
	}
	if err = f.checkSize(); err == nil {
		err = f.commit(batch, f.apply)
	}
	if err == nil {
		return f.keepAtPath()
	}
	if errors.Is(err, errDamaged) || errors.Is(err, errLost) {
		f.fail(err)
		return err
	}
	// On a full disk, sweeping alone may still fit, and makes room.
	if errors.Is(f.commit(batch, f.sweep), bbolterrors.ErrInvalidMapping) {
		f.fail(err) // after one failed mmap, bbolt refuses until it is reopened
	}
	return err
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

// commit runs step for each operation, in one transaction.
func (f *File) commit(batch []*operation, step func(table, *operation) error) error {
	tx, err := f.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	switch lastCommit(tx) - f.index.commit {
	case 0:
	case 1: // a commit that was reported as failed has reached the file all the same
		index, err := readIndex(tx)
		if err != nil {
			return err
		}
		f.index = index
	default: // another file was written over it
		return errLost
	}
	t := newFileTable(tx, f.index)
	defer t.undo()
	f.ledger.horizon = t.horizon()
	for _, op := range batch {
		if op.claim == nil {
			continue
		}
		if err := step(t, op); err != nil {
			return err
		}
	}
	return t.commit(f.ledger.horizon)
}

func (f *File) apply(t table, op *operation) error {
	if op.release {
		return f.ledger.release(t, op.claim)
	}
	if op.verdict = op.ctx.Err(); op.verdict != nil {
		return nil // nobody is waiting, so spend nothing
	}
	if err := f.sweep(t, op); err != nil {
		return err
	}
	if op.verdict = f.ledger.admit(t, op.claim); op.verdict != nil {
		return nil
	}
	return f.ledger.write(t, op.claim)
}

func (f *File) sweep(t table, op *operation) error { return f.ledger.sweep(t, op.claim) }
