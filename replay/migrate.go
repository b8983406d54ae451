package replay

import (
	"bytes"
	"errors"

	"go.etcd.io/bbolt"
)

// Format version 1 has the meta bucket less its sum, and each claim twice:
//
//	claims  key → expiry, owner
//	expiry  expiry, key → nothing
const (
	firstVersion = "1"
	claimsBucket = "claims"
	expiryBucket = "expiry"
)

// migrate turns version 1 into version 2. It is one transaction, so a crash or
// a damaged file leaves version 1 as it was.
func migrate(tx *bbolt.Tx) error {
	claims, expiry := tx.Bucket([]byte(claimsBucket)), tx.Bucket([]byte(expiryBucket))
	if claims == nil || expiry == nil {
		return damaged("a part is missing")
	}
	if err := startLog(tx); err != nil {
		return err
	}
	differ := damaged("its claims and their index differ")
	t := newFileTable(tx, &fileIndex{memoryTable: memoryTable{records: map[key]record{}}})
	err := expiry.ForEach(func(timeAndKey, _ []byte) error {
		if len(timeAndKey) != timeSize+len(key{}) {
			return differ
		}
		claim := claims.Get(timeAndKey[timeSize:])
		if len(claim) != timeSize+len(owner{}) || !bytes.Equal(claim[:timeSize], timeAndKey[:timeSize]) {
			return differ
		}
		return t.put(key(timeAndKey[timeSize:]), record{expires: decodeTime(claim), owner: owner(claim[timeSize:])})
	})
	if err != nil {
		return err
	}
	if claims.Stats().KeyN != len(t.index.records) {
		return differ
	}
	return errors.Join(t.seal(t.horizon()), tx.DeleteBucket([]byte(claimsBucket)), tx.DeleteBucket([]byte(expiryBucket)))
}
