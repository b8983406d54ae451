package replay

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	bbolterrors "go.etcd.io/bbolt/errors"
)

// These methods are the goroutine that owns the file: it turns operations into commits.

func (f *File) run(stopped <-chan struct{}) {
	defer close(f.done)
	// bbolt maps the file, so reading a file that was cut short while in use is a fault.
	debug.SetPanicOnFault(true)
	watch := time.NewTicker(watchInterval)
	defer watch.Stop()
	for {
		select {
		case op := <-f.queue:
			f.serve(op)
		case <-watch.C:
			_ = f.processIfOpen() // the next claim meets the same error
		case <-stopped:
			f.closeErr = f.processIfOpen()
			if f.db != nil {
				f.closeErr = errors.Join(f.closeErr, f.db.Close())
			}
			return
		}
	}
}

// serve commits first together with the operations that wait behind it, and answers them all.
func (f *File) serve(first *operation) {
	batch := []*operation{first}
	for len(batch) < maxBatch && len(f.queue) > 0 {
		batch = append(batch, <-f.queue)
	}
	err := f.process(batch)
	for _, op := range batch {
		if err != nil {
			op.result <- fmt.Errorf("replay file %s: %w", f.path, err)
		} else {
			op.result <- op.answer()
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
		cause := recover()
		if cause != nil {
			err = damaged(cause)
			f.fail(err)
		}
	}()
	if err := f.open(); err != nil {
		return err
	}
	err = f.checkSize()
	if err == nil {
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
	sweepErr := f.commit(batch, f.sweep)
	if errors.Is(sweepErr, bbolterrors.ErrInvalidMapping) {
		f.fail(err) // after one failed mmap, bbolt refuses until it is reopened
	}
	return err
}

// commit runs step for each operation, in one transaction.
func (f *File) commit(batch []*operation, step func(table, *operation) error) error {
	tx, err := f.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	switch lastCommit(tx) - f.index.commit {
	case 0: // the index is up to date
	case 1: // a commit that was reported as failed has reached the file all the same
		index, err := readIndex(tx)
		if err != nil {
			return err
		}
		f.index = index
	default: // another file was written over ours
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

// apply carries out a claim or a release. The refusal of a claim goes into op.verdict.
// A returned error means that the transaction has failed, for the whole batch.
func (f *File) apply(t table, op *operation) error {
	if op.release {
		return f.ledger.release(t, op.claim)
	}
	op.verdict = op.ctx.Err()
	if op.verdict != nil {
		return nil // nobody is waiting, so spend nothing
	}
	if err := f.sweep(t, op); err != nil {
		return err
	}
	op.verdict = f.ledger.admit(t, op.claim)
	if op.verdict != nil {
		return nil
	}
	if err := f.ledger.write(t, op.claim); err != nil {
		return err
	}
	op.taken = true
	return nil
}

func (f *File) sweep(t table, op *operation) error { return f.ledger.sweep(t, op.claim) }
