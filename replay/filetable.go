package replay

import (
	"slices"

	"go.etcd.io/bbolt"
)

// fileIndex has the records of the log, as they were after one commit.
type fileIndex struct {
	memoryTable
	commit int
	sum    logSum
}

func newFileIndex() *fileIndex {
	return &fileIndex{memoryTable: memoryTable{records: map[key]record{}}}
}

// lastCommit returns the number of the last commit before tx began.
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
	t.sum = logSum(sumOf(tx))
	t.log.FillPercent = 1 // nothing is ever inserted between entries
	return t
}

func (t *fileTable) get(k key) (record, bool) { return t.index.get(k) }

func (t *fileTable) earliest() (key, record, bool) { return t.index.earliest() }

func (t *fileTable) put(k key, r record) (err error) {
	held, found := t.get(k)
	if found {
		if err := t.remove(k, held); err != nil {
			return err
		}
	}
	r.position, err = t.log.NextSequence()
	if err != nil {
		return err
	}
	position, entry := encodeEntry(k, r)
	t.sum.toggle(position, entry)
	t.changes = append(t.changes, change{key: k, record: r})
	_ = t.index.put(k, r) // Memory cannot fail.
	return t.log.Put(position, entry)
}

func (t *fileTable) remove(k key, r record) error {
	position, entry := encodeEntry(k, r)
	t.sum.toggle(position, entry)
	t.changes = append(t.changes, change{key: k, record: r, removed: true})
	_ = t.index.remove(k, r)
	return t.log.Delete(position)
}

// seal writes the horizon and the checksum of the log to the meta bucket.
func (t *fileTable) seal(horizon int64) error {
	if err := t.meta.Put([]byte(horizonKey), encodeTime(horizon)); err != nil {
		return err
	}
	return t.meta.Put([]byte(sumKey), t.sum[:])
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
	t.changes = nil
	t.index.commit, t.index.sum = id, t.sum
	return nil
}

// undo takes back the changes to the index that were not committed.
func (t *fileTable) undo() {
	for _, c := range slices.Backward(t.changes) {
		if c.removed {
			_ = t.index.put(c.key, c.record)
		} else {
			_ = t.index.remove(c.key, c.record)
		}
	}
}
