package replay

import (
	"errors"
	"slices"

	"go.etcd.io/bbolt"
)

// fileIndex has the records of the log, as they were after one commit.
type fileIndex struct {
	memoryTable
	commit int
}

// lastCommit is the one whose result tx began with.
func lastCommit(tx *bbolt.Tx) int {
	if tx.Writable() {
		return tx.ID() - 1
	}
	return tx.ID()
}

// fileTable is the table inside one transaction. It changes the log and the index together.
type fileTable struct {
	tx        *bbolt.Tx
	meta, log *bbolt.Bucket
	index     *fileIndex
	sum       logSum
	changes   []change // to the index, until they are committed
}

type change struct {
	key     key
	record  record
	removed bool
}

func newFileTable(tx *bbolt.Tx, index *fileIndex) *fileTable {
	t := &fileTable{tx: tx, meta: tx.Bucket([]byte(metaBucket)), log: tx.Bucket([]byte(logBucket)), index: index}
	t.sum, t.log.FillPercent = logSum(t.meta.Get([]byte(sumKey))), 1 // nothing is ever inserted between entries
	return t
}

func (t *fileTable) horizon() int64 { return decodeTime(t.meta.Get([]byte(horizonKey))) }

func (t *fileTable) get(k key) (record, bool) { return t.index.get(k) }

func (t *fileTable) earliest() (key, record, bool) { return t.index.earliest() }

func (t *fileTable) put(k key, r record) (err error) {
	if held, found := t.get(k); found {
		if err := t.remove(k, held); err != nil {
			return err
		}
	}
	if r.position, err = t.log.NextSequence(); err != nil {
		return err
	}
	position, entry := encodeEntry(k, r)
	t.sum.toggle(position, entry)
	t.changes = append(t.changes, change{k, r, false})
	return errors.Join(t.log.Put(position, entry), t.index.put(k, r))
}

func (t *fileTable) remove(k key, r record) error {
	position, entry := encodeEntry(k, r)
	t.sum.toggle(position, entry)
	t.changes = append(t.changes, change{k, r, true})
	return errors.Join(t.log.Delete(position), t.index.remove(k, r))
}

// seal writes what the changes mean for the meta bucket.
func (t *fileTable) seal(horizon int64) error {
	return errors.Join(t.meta.Put([]byte(horizonKey), encodeTime(horizon)), t.meta.Put([]byte(sumKey), t.sum[:]))
}

func (t *fileTable) commit(horizon int64) error {
	if t.changes == nil {
		return nil // replays cost no fsync
	}
	id := t.tx.ID()
	if err := t.seal(horizon); err != nil {
		return err
	}
	if err := t.tx.Commit(); err != nil {
		return err
	}
	t.changes, t.index.commit = nil, id
	return nil
}

// undo takes back what was not committed.
func (t *fileTable) undo() {
	for _, c := range slices.Backward(t.changes) {
		if c.removed {
			_ = t.index.put(c.key, c.record)
		} else {
			_ = t.index.remove(c.key, c.record)
		}
	}
}
