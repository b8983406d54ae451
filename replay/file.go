package replay

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"
)

const (
	// maxBatch bounds how long one transaction keeps the others waiting.
	maxBatch = 512
	// reopenDelay keeps each request from waiting for a lock anew.
	reopenDelay = time.Second
	// watchInterval is how often an idle store looks whether its file is still there.
	watchInterval = 250 * time.Millisecond
	// compactInterval is how often a store in use looks whether its file is mostly waste.
	compactInterval = time.Minute
	maxNotices      = 16
)

// File is a Store in a bbolt file, for one process at a time. A claim is on
// disk when Claim returns.
//
// One goroutine owns the file. It commits whatever arrived during its last
// commit, so concurrent claims share an fsync and a lone claim waits for no timer.
type File struct {
	path    string
	queue   chan *operation
	notices chan Notice
	stop    func()
	done    chan struct{}

	// The rest belongs to the goroutine.
	db     database
	seen   fs.FileInfo // of db, after our last commit
	index  *fileIndex  // nil until a file has been read; it outlasts that file
	ledger ledger
	// heldByAnother is the file that was found locked, or nil. Its holder may have
	// made claims that the index lacks.
	heldByAnother fs.FileInfo
	// swapped means that the file at the path is no longer the one that was found locked.
	swapped bool

	lookedAt         time.Time // when compactIfDue last did
	toldOfCompacting bool

	failure   error            // why db is closed
	retry     <-chan time.Time // fires when the next open may be tried
	damaged   fs.FileInfo      // the file as it was when it was found damaged
	metDamage bool             // since a file was last adopted
	closeErr  error
}

// operation is a claim, a release or, with no claim, a check.
type operation struct {
	ctx     context.Context
	claim   *Claim
	release bool
	result  chan error

	// The goroutine sets at most one of these for a claim.
	verdict error // why the claim was refused
	taken   bool  // the claim was written to the transaction
}

// answer is what the caller of op is told once the transaction has been committed.
// A claim succeeds only if it was taken, and not merely because nothing refused it.
func (op *operation) answer() error {
	if op.verdict != nil {
		return op.verdict
	}
	isClaim := op.claim != nil && !op.release
	if isClaim && !op.taken {
		return errNotTaken
	}
	return nil
}

var errNotTaken = errors.New("the entry was not written to the replay file")

// NewFile returns the store at path. The file is opened, or created, at first
// use, and again after a failure: a process that only validates its
// configuration never meets the lock of a process that is serving.
func NewFile(path string) *File {
	stopped := make(chan struct{})
	f := &File{
		path:    path,
		queue:   make(chan *operation, maxBatch),
		notices: make(chan Notice, maxNotices),
		stop:    sync.OnceFunc(func() { close(stopped) }),
		done:    make(chan struct{}),
	}
	go f.run(stopped)
	return f
}

// Claim implements [Store].
func (f *File) Claim(ctx context.Context, c *Claim) error {
	if c.isZero() {
		return errZeroClaim
	}
	return f.submit(ctx, c, false)
}

// Release implements [Store].
func (f *File) Release(ctx context.Context, c *Claim) error { return f.submit(ctx, c, true) }

// Check implements [Store]: it opens the file. Only a claim tells the store the time,
// so a file that a claim opens is spared the loading of those that have expired.
func (f *File) Check(ctx context.Context) error { return f.submit(ctx, nil, false) }

// Notice is something that has happened to a file, and that failed no claim.
type Notice struct {
	Text    string
	Warning bool
}

// Notices are for the operator's log. Each is received once.
func (f *File) Notices() <-chan Notice { return f.notices }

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
			queue = nil // a nil channel is never ready, so op is sent once
		case err := <-op.result:
			return err
		case <-f.done:
			return errClosed
		case <-ctx.Done():
			return fmt.Errorf("waiting for the replay file %s: %w", f.path, ctx.Err())
		}
	}
}
