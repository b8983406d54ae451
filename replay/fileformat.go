package replay

import (
	"bytes"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"os"

	"go.etcd.io/bbolt"
)

// Format version 2. Times are Unix seconds; they and positions have 8 bytes, big-endian.
//
//	meta  "version" → "2", "horizon" → time, "sum" → the XOR of all the log's keys and values
//	log   position → expiry, key, owner
//
// Claims are appended, and swept from the other end, so that a commit writes a few
// pages however many claims the file has. An index in memory finds a claim by its key.
const (
	fileVersion = "2"
	metaBucket  = "meta"
	logBucket   = "log"
	versionKey  = "version"
	horizonKey  = "horizon"
	sumKey      = "sum"

	timeSize     = 8
	positionSize = 8
	entrySize    = timeSize + len(key{}) + len(owner{})
)

// logSum shows a lost or changed entry. bbolt has no checksums on its data.
type logSum [positionSize + entrySize]byte

// toggle adds an entry, or takes it out again.
func (s *logSum) toggle(position, entry []byte) {
	subtle.XORBytes(s[:positionSize], s[:positionSize], position)
	subtle.XORBytes(s[positionSize:], s[positionSize:], entry)
}

func encodeTime(seconds int64) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, 0, entrySize), uint64(max(seconds, 0)))
}

func decodeTime(encoded []byte) int64 { return int64(binary.BigEndian.Uint64(encoded) & (1<<63 - 1)) }

func encodeEntry(k key, r record) (position, entry []byte) {
	position = binary.BigEndian.AppendUint64(nil, r.position)
	entry = encodeTime(r.expires)
	entry = append(entry, k[:]...)
	entry = append(entry, r.owner[:]...)
	return position, entry
}

func decodeEntry(position, entry []byte) (key, record) {
	return key(entry[timeSize:]), record{
		expires:  decodeTime(entry),
		owner:    owner(entry[timeSize+len(key{}):]),
		position: binary.BigEndian.Uint64(position),
	}
}

func horizonOf(tx *bbolt.Tx) int64 {
	return decodeTime(tx.Bucket([]byte(metaBucket)).Get([]byte(horizonKey)))
}

func sumOf(tx *bbolt.Tx) []byte { return tx.Bucket([]byte(metaBucket)).Get([]byte(sumKey)) }

// startFile makes an empty bbolt file an empty replay file.
func startFile(tx *bbolt.Tx) error {
	meta, err := tx.CreateBucket([]byte(metaBucket))
	if err != nil {
		return err
	}
	if err := meta.Put([]byte(horizonKey), encodeTime(0)); err != nil {
		return err
	}
	return startLog(tx)
}

// startLog gives a file that has only its horizon an empty log.
func startLog(tx *bbolt.Tx) error {
	if _, err := tx.CreateBucket([]byte(logBucket)); err != nil {
		return err
	}
	meta := tx.Bucket([]byte(metaBucket))
	if err := meta.Put([]byte(versionKey), []byte(fileVersion)); err != nil {
		return err
	}
	var empty logSum
	return meta.Put([]byte(sumKey), empty[:])
}

// checkHeader returns the version of a file that this release can read.
func checkHeader(tx *bbolt.Tx) (string, error) {
	meta := tx.Bucket([]byte(metaBucket))
	if meta == nil || meta.Get([]byte(versionKey)) == nil {
		return "", damaged("it is not a replay file")
	}
	version := string(meta.Get([]byte(versionKey)))
	if version != fileVersion && version != firstVersion {
		return "", fmt.Errorf("it has format version %.20q, and this release reads up to version %s; "+
			"run the newer release", version, fileVersion)
	}
	info, err := os.Stat(tx.DB().Path())
	if err == nil && info.Size() < tx.Size() {
		return "", damaged("it was cut short")
	}
	if len(meta.Get([]byte(horizonKey))) != timeSize {
		return "", damaged("its horizon is missing")
	}
	return version, nil
}

func readIndex(tx *bbolt.Tx) (*fileIndex, error) {
	index := newFileIndex()
	index.commit = lastCommit(tx)
	copy(index.sum[:], sumOf(tx))
	return index, eachClaim(tx, func(k key, r record) { _ = index.put(k, r) })
}

// eachClaim reads and checks the whole log. After an error, nothing that it has visited counts.
func eachClaim(tx *bbolt.Tx, visit func(key, record)) error {
	log := tx.Bucket([]byte(logBucket))
	if log == nil {
		return damaged("its log is missing")
	}
	var sum logSum
	err := log.ForEach(func(position, entry []byte) error {
		if len(position) != positionSize || len(entry) != entrySize {
			return damaged("an entry has the wrong size")
		}
		k, r := decodeEntry(position, entry)
		if r.position > log.Sequence() {
			return damaged("an entry lies past the end of the log")
		}
		sum.toggle(position, entry)
		visit(k, r)
		return nil
	})
	if err == nil && !bytes.Equal(sum[:], sumOf(tx)) {
		return damaged("its entries and their checksum differ")
	}
	return err
}
