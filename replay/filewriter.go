package replay

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"time"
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
			_ = f.keepClaims() // the next claim meets the same error
		case <-stopped:
			f.closeErr = f.finish()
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

// keepClaims sees to it that a restart would find the claims, if there are any.
func (f *File) keepClaims() error {
	if f.index == nil {
		return nil
	}
	return f.process(nil)
}

func (f *File) process(batch []*operation) error {
	return f.guarded(func() error { return f.openAndCommit(batch) })
}

func (f *File) openAndCommit(batch []*operation) error {
	var made *Claim // It tells the time, which a release, being minutes old at worst, does not.
	for _, op := range batch {
		if !op.release {
			made = cmp.Or(made, op.claim)
		}
	}
	if err := f.keepOpen(f.ledger.cutoff(made)); err != nil || batch == nil {
		return err
	}
	if err := f.compactIfDue(made); err != nil {
		return f.fail(err)
	}
	if err := f.commit(batch, f.apply); err != nil {
		_ = f.commit(batch, f.sweep) // On a full disk, sweeping alone may still fit, and makes room.
		return err
	}
	atPath, same := isAt(f.path, f.seen)
	if !same {
		return errChanged
	}
	f.seen = atPath
	return nil
}

// commit runs step for each operation, in one transaction.
func (f *File) commit(batch []*operation, step func(table, *operation) error) error {
	tx, err := f.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if lastCommit(tx) != f.index.commit {
		return errChanged
	}
	t := newFileTable(tx, f.index)
	defer t.undo()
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
