package replay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.etcd.io/bbolt"
)

// bbolt meets damage with a panic, or with silence. This file turns both into errors.

// database is an open bbolt file, and so the lock on it.
type database struct {
	*bbolt.DB
	file *os.File
}

// openBolt leaves NoFreelistSync off. With it, bbolt walks the whole file in a
// goroutine of its own, where the panic at a damaged page would end the process.
func openBolt(path string) (db database, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			db.abandon()
			err = fmt.Errorf("%v", cause)
		}
	}()
	db.DB, err = bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:      100 * time.Millisecond,
		FreelistType: bbolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode fs.FileMode) (*os.File, error) {
			file, err := os.OpenFile(filepath.Clean(name), flag&^os.O_CREATE, mode)
			db.file = file
			return file, err
		},
	})
	return db, err
}

// abandon lets go of a file that bbolt will never close.
func (db database) abandon() {
	unlock(db.file)
	_ = db.file.Close()
}

// closeOrAbandon gives up after a second: a panic can leave bbolt holding a mutex that Close waits for.
func (db database) closeOrAbandon() {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		_ = db.Close()
	}()
	select {
	case <-closed:
	case <-time.After(time.Second):
		db.abandon()
	}
}

// metaPage is what follows the header of bbolt's pages 0 and 1, in the machine's byte
// order. It ends with the number of a commit, and the FNV-1a of all before that sum.
type metaPage [64]byte

const (
	pageHeaderSize = 16
	metaCommitAt   = 48
	metaSumAt      = 56
)

func (m metaPage) commit() uint64 { return binary.NativeEndian.Uint64(m[metaCommitAt:]) }

// isOf reports whether the page is sound, but perhaps for its number, and was written by a commit.
func (m metaPage) isOf(commit uint64) bool {
	binary.NativeEndian.PutUint64(m[metaCommitAt:], commit)
	sum := fnv.New64a()
	_, _ = sum.Write(m[:metaSumAt]) // never fails
	return sum.Sum64() == binary.NativeEndian.Uint64(m[metaSumAt:])
}

// checkLastCommit makes sure that bbolt has not gone back by a commit. Commits write the
// two meta pages in turn, and if the newer is damaged, bbolt takes the older without a word.
func (db database) checkLastCommit(tx *bbolt.Tx) error {
	var other metaPage
	offset := (tx.ID()+1)%2*db.Info().PageSize + pageHeaderSize
	if _, err := db.file.ReadAt(other[:], int64(offset)); err != nil {
		return err
	}
	current := uint64(max(tx.ID(), 0))
	if other.commit() != current-1 || other.isOf(current+1) {
		return damaged("its last commit may be lost")
	}
	return nil
}

// checkPages makes sure that no branch page leads back to itself. bbolt would follow
// it until the memory runs out.
func (db database) checkPages(tx *bbolt.Tx) error {
	seen := map[uint64]bool{}
	root := tx.Cursor().Bucket()
	if err := db.checkBranches(uint64(root.Root()), seen); err != nil {
		return err
	}
	return tx.ForEach(func(_ []byte, bucket *bbolt.Bucket) error {
		if bucket == nil || bucket.Root() == 0 { // A small bucket has no page of its own.
			return nil
		}
		return db.checkBranches(uint64(bucket.Root()), seen)
	})
}

// checkBranches reads a page's header, which is its ID, kind and count, and then
// the elements of a branch. Each of those ends with the ID of a child.
func (db database) checkBranches(id uint64, seen map[uint64]bool) error {
	const kindAt, countAt, leafKind, elementSize, childAt = 8, 10, 2, 16, 8
	if seen[id] || id > math.MaxInt32 {
		return damaged("its pages form no tree")
	}
	seen[id] = true
	offset := int64(id) * int64(db.Info().PageSize)
	var header [pageHeaderSize]byte
	if _, err := db.file.ReadAt(header[:], offset); err != nil {
		return damaged("it was cut short")
	}
	if binary.NativeEndian.Uint16(header[kindAt:]) == leafKind {
		return nil
	}
	elements := make([]byte, elementSize*max(int(binary.NativeEndian.Uint16(header[countAt:])), 1))
	if _, err := db.file.ReadAt(elements, offset+pageHeaderSize); err != nil {
		return damaged("it was cut short")
	}
	for element := range slices.Chunk(elements, elementSize) {
		if err := db.checkBranches(binary.NativeEndian.Uint64(element[childAt:]), seen); err != nil {
			return err
		}
	}
	return nil
}

var errDamaged = errors.New("the file is damaged")

func damaged(cause any) error { return fmt.Errorf("%w (%v) and was left as it is", errDamaged, cause) }
