package replay

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"go.etcd.io/bbolt"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

// These methods keep a file at the path that has every claim we know of. Whatever happens
// to the file, the index in memory stays, and the next file is given what it lacks.
// Only the goroutine that owns the file calls them.

var (
	errLost = errors.New("it was deleted after another process held it, and its entries are lost; " +
		"restart " + safeWait)
	errChanged = errors.New("it has changed during a commit")
)

// keepOpen drops the claims that expire before cutoff, if it has to read the file.
func (f *File) keepOpen(cutoff int64) error {
	if f.isOpen() && f.isAsWeLeftIt() {
		return nil
	}
	f.closeFile()
	if f.failure != nil {
		select {
		case <-f.retry:
		default:
			return f.failure
		}
		if f.isStillDamaged() {
			f.retry = time.After(reopenDelay)
			return f.failure
		}
	}
	if err := f.open(cutoff); err != nil {
		return f.fail(err)
	}
	f.failure, f.damaged, f.heldByAnother = nil, nil, nil
	return nil
}

func (f *File) isOpen() bool { return f.db.DB != nil }

// knowsEveryClaim reports whether the index is all that a new file would need.
func (f *File) knowsEveryClaim() bool { return f.index != nil && f.heldByAnother == nil }

// isAsWeLeftIt is false for a file that was deleted, replaced, cut short or written
// over, and for one that a commit has reached although it was reported as failed.
func (f *File) isAsWeLeftIt() bool {
	if _, same := isAt(f.path, f.seen); !same {
		return false
	}
	var same bool
	_ = f.db.View(func(tx *bbolt.Tx) error { // It fails after one failed mmap, until the file is reopened.
		same = tx.ID() == f.index.commit && bytes.Equal(sumOf(tx), f.index.sum[:])
		return nil
	})
	return same
}

// isStillDamaged reports whether the file that was found damaged is at the path, unchanged.
func (f *File) isStillDamaged() bool {
	if f.damaged == nil {
		return false
	}
	atPath, same := isAt(f.path, f.damaged)
	return same && atPath.Size() == f.damaged.Size() && atPath.ModTime().Equal(f.damaged.ModTime())
}

func (f *File) open(cutoff int64) (err error) {
	if err := f.createIfMissing(); err != nil {
		return err
	}
	atPath, err := os.Stat(f.path)
	if err != nil {
		return err
	}
	if f.heldByAnother != nil && !os.SameFile(atPath, f.heldByAnother) {
		// The holder may be about to add its claims to this one, so it gets the first turn.
		f.heldByAnother, f.swapped = atPath, true
		return errLocked
	}
	f.db, err = openDatabase(f.path) // After any error from here on, fail closes it.
	if errors.Is(err, errLocked) {
		f.heldByAnother, f.swapped = atPath, false
	}
	if err != nil {
		return err
	}
	removeDrafts(f.path)
	migrated, err := f.db.prepare()
	if err != nil {
		return err
	}
	if migrated {
		f.tell(false, "the replay file was converted from format version 1 to 2, which the first release cannot read")
	}
	if _, err := f.compact(cutoff); err != nil {
		return err
	}
	knewEveryClaim := f.knowsEveryClaim()
	if err := f.adopt(); err != nil {
		return err
	}
	if f.swapped {
		f.tell(true, "the replay file was replaced while another process held it; "+
			"if the new one is a copy, an assertion that it lacks can be used once more, until it expires")
	}
	if f.metDamage && !knewEveryClaim {
		f.tell(true, "the replay store starts afresh after damage; "+
			"an assertion that only the damaged file had can be used once more, until it expires")
	}
	f.swapped, f.metDamage = false, false
	return nil
}

func (f *File) createIfMissing() error {
	if _, err := os.Stat(f.path); !errors.Is(err, fs.ErrNotExist) {
		return err // nil if the file exists
	}
	if f.heldByAnother != nil {
		return errLost
	}
	if f.index == nil {
		err := create(f.path, contents{})
		if err == nil {
			f.tell(false, "a new replay file was made; if there was one before, its entries are forgotten")
		}
		return err
	}
	known := f.known()
	if err := create(f.path, known); err != nil {
		return fmt.Errorf("it is gone, and cannot be written back: %w", err)
	}
	f.tell(true, "the replay file was gone, and was written back with its %d entries", len(known.claims))
	return nil
}

func (f *File) known() contents {
	return contents{f.ledger.horizon, f.index.lackedBy(newFileIndex(), f.ledger.horizon)}
}

// adopt makes the open file ours, once it has all that we know.
func (f *File) adopt() error {
	index, horizon, err := f.db.load()
	if err != nil {
		return err
	}
	if f.index != nil {
		lacked := f.index.lackedBy(index, max(horizon, f.ledger.horizon))
		if len(lacked) > 0 || horizon < f.ledger.horizon {
			if err := f.db.add(index, contents{f.ledger.horizon, lacked}); err != nil {
				return fmt.Errorf("it lacks entries, which cannot be written to it: %w", err)
			}
			f.tell(true, "the replay file was replaced or written over; "+
				"the %d entries that it lacked were added", len(lacked))
		}
	}
	f.index, f.ledger.horizon = index, max(horizon, f.ledger.horizon)
	f.seen, err = f.db.file.Stat()
	return err
}

// compact replaces a file that is mostly free pages and expired claims, as after a burst.
// Every commit would write the list of those pages, and the claims would fill the index.
func (f *File) compact(cutoff int64) (replaced bool, err error) {
	kept, err := f.db.compacted(cutoff)
	if err != nil || kept == nil {
		return false, err
	}
	smaller, err := replace(f.path, *kept)
	if err != nil {
		if !f.toldOfCompacting {
			f.tell(false, "the replay file cannot be replaced by a smaller one, so it keeps its size")
		}
		f.toldOfCompacting = true
		return false, nil
	}
	f.closeFile()
	f.db = smaller
	return true, nil
}

// compactIfDue checks the whole file too, once in each compactInterval of the claims' own time.
func (f *File) compactIfDue(c *Claim) error {
	if c == nil || c.now.Sub(f.lookedAt).Abs() < compactInterval {
		return nil
	}
	f.lookedAt = c.now
	replaced, err := f.compact(f.ledger.cutoff(c))
	if replaced {
		return f.adopt()
	}
	return err
}

// finish leaves a sound file at the path, if we know what belongs in it. After this, nobody would.
func (f *File) finish() error {
	f.failure = nil // This is the last chance, so do not wait for the next.
	err := f.keepClaims()
	if err == nil && f.isOpen() {
		err = f.guarded(func() error { return f.db.View(f.db.checkWhole) })
	}
	if errors.Is(err, errDamaged) && f.knowsEveryClaim() {
		f.closeFile()
		_ = os.Link(f.path, f.path+".damaged") // to be examined; an earlier one may have the name
		f.db, err = replace(f.path, f.known())
	}
	if f.isOpen() {
		err = errors.Join(err, f.db.Close())
	}
	return err
}

// guarded turns a panic, which is how bbolt reports a damaged page, into an error.
func (f *File) guarded(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = f.fail(damaged(cause))
		}
	}()
	return work()
}

func (f *File) closeFile() {
	if f.isOpen() {
		f.db.closeOrAbandon()
	}
	f.db = database{}
}

// fail closes the file. It returns what every operation gets until reopenDelay has passed.
func (f *File) fail(err error) error {
	f.closeFile()
	f.damaged = nil
	if errors.Is(err, errDamaged) {
		f.damaged, _ = os.Stat(f.path)
		advice := "move it away " + safeWait + ", and put no backup in its place, which would lack the latest entries"
		if f.knowsEveryClaim() {
			advice = "move it away now: this process has every entry, and writes a new file"
		}
		err = fmt.Errorf("%w; %s", err, advice)
		if !f.metDamage && f.index != nil { // It may be an idle store that has found it.
			f.tell(true, "%v", err)
		}
		f.metDamage = true
	}
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; %s", err, phrase.Ownership)
	}
	f.failure, f.retry = err, time.After(reopenDelay)
	return err
}

// tell drops a notice if nobody has read the earlier ones.
func (f *File) tell(warning bool, format string, args ...any) {
	select {
	case f.notices <- Notice{Text: fmt.Sprintf(format, args...), Warning: warning}:
	default:
	}
}
