package replay

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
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

// Format version 1. Times are Unix seconds in 8 bytes, big-endian.
//
//	meta    "version" → "1", "horizon" → time
//	claims  key → expiry, owner
//	expiry  expiry, key → nothing
const (
	fileVersion  = "1"
	metaBucket   = "meta"
	claimsBucket = "claims"
	expiryBucket = "expiry"
	versionKey   = "version"
	horizonKey   = "horizon"
	timeSize     = 8
)

var (
	errDamaged = errors.New("the file is damaged")
	errLocked  = errors.New("it is locked by another process; give each process its own `replay file`, or share `replay redis`")
	errLost    = errors.New("it was deleted or replaced, and its claims are lost; restart once `max_lifetime` and `clock_skew` have passed since the last exchange")
)

func damaged(cause any) error {
	return fmt.Errorf("%w (%v) and was left as it is; restore it, or move it away once `max_lifetime` and `clock_skew` have passed since the last exchange", errDamaged, cause)
}

// create makes an empty file, unless there is one.
func create(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := install(path, createEmpty); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil // another process was quicker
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
	if _, system := errors.AsType[syscall.Errno](err); err == nil || system {
		return db, info, err
	}
	if errors.Is(err, bbolterrors.ErrTimeout) {
		return nil, nil, errLocked
	}
	return nil, nil, damaged(err)
}

func openBolt(path string) (db *bbolt.DB, err error) {
	var file *os.File
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
			_ = file.Close()
		}
	}()
	return bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout: 100 * time.Millisecond, FreelistType: bbolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode fs.FileMode) (*os.File, error) {
			file, err = os.OpenFile(filepath.Clean(name), flag, mode)
			return file, err
		},
	})
}

func createEmpty(path string) error {
	db, err := openBolt(path)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for _, name := range []string{metaBucket, claimsBucket, expiryBucket} {
			if _, err := tx.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		t := newFileTable(tx)
		return errors.Join(t.meta.Put([]byte(versionKey), []byte(fileVersion)), t.setHorizon(0))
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
// leaves one that looks damaged. It never replaces one.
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
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}

// verifyContents reads the whole file. bbolt has no checksums on its data, but
// every entry stands in two buckets, which must agree.
func verifyContents(tx *bbolt.Tx) error {
	t := newFileTable(tx)
	if t.meta == nil || t.meta.Get([]byte(versionKey)) == nil {
		return damaged("it is not a replay file")
	}
	if version := string(t.meta.Get([]byte(versionKey))); version != fileVersion {
		return fmt.Errorf("it has format version %.20q, and this release reads version %s; run the newer release", version, fileVersion)
	}
	if info, err := os.Stat(tx.DB().Path()); err == nil && info.Size() < tx.Size() {
		return damaged("it was cut short")
	}
	if t.claims == nil || t.expiry == nil || len(t.meta.Get([]byte(horizonKey))) != timeSize {
		return damaged("a part is missing")
	}
	var sum [timeSize + len(key{})]byte
	count := 0
	add := func(expires, k []byte, n int) {
		subtle.XORBytes(sum[:timeSize], sum[:timeSize], expires)
		subtle.XORBytes(sum[timeSize:], sum[timeSize:], k)
		count += n
	}
	err1 := t.claims.ForEach(func(k, value []byte) error {
		if len(k) != len(key{}) || len(value) != timeSize+len(owner{}) {
			return errors.New("a claim has the wrong size")
		}
		add(value[:timeSize], k, 1)
		return nil
	})
	err2 := t.expiry.ForEach(func(k, _ []byte) error {
		if len(k) != len(sum) {
			return errors.New("an expiry has the wrong size")
		}
		add(k[:timeSize], k[timeSize:], -1)
		return nil
	})
	if err := errors.Join(err1, err2); err != nil {
		return damaged(err)
	}
	if count != 0 || sum != [len(sum)]byte{} {
		return damaged("its claims and their index differ")
	}
	return nil
}

// fileTable is the table inside one transaction.
type fileTable struct {
	meta, claims, expiry *bbolt.Bucket
	changed              bool
}

func newFileTable(tx *bbolt.Tx) *fileTable {
	return &fileTable{
		meta: tx.Bucket([]byte(metaBucket)), claims: tx.Bucket([]byte(claimsBucket)), expiry: tx.Bucket([]byte(expiryBucket)),
	}
}

func encodeTime(seconds int64, then []byte) []byte {
	encoded := make([]byte, 0, timeSize+len(then))
	return append(binary.BigEndian.AppendUint64(encoded, uint64(max(seconds, 0))), then...)
}

func decodeTime(encoded []byte) int64 { return int64(binary.BigEndian.Uint64(encoded) & (1<<63 - 1)) }

func (t *fileTable) horizon() int64 { return decodeTime(t.meta.Get([]byte(horizonKey))) }

func (t *fileTable) setHorizon(seconds int64) error {
	return t.meta.Put([]byte(horizonKey), encodeTime(seconds, nil))
}

func (t *fileTable) get(k key) (record, bool) {
	value := t.claims.Get(k[:])
	if value == nil {
		return record{}, false
	}
	return record{decodeTime(value), owner(value[timeSize:])}, true
}

func (t *fileTable) put(k key, r record) error {
	t.changed = true
	return errors.Join(t.claims.Put(k[:], encodeTime(r.expires, r.owner[:])), t.expiry.Put(encodeTime(r.expires, k[:]), nil))
}

func (t *fileTable) remove(k key, r record) error {
	t.changed = true
	return errors.Join(t.claims.Delete(k[:]), t.expiry.Delete(encodeTime(r.expires, k[:])))
}

func (t *fileTable) earliest() (key, record, bool) {
	first, _ := t.expiry.Cursor().First()
	if first == nil {
		return key{}, record{}, false
	}
	return key(first[timeSize:]), record{expires: decodeTime(first)}, true
}
