package replay

import (
	"bytes"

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
	claims := tx.Bucket([]byte(claimsBucket))
	expiry := tx.Bucket([]byte(expiryBucket))
	if claims == nil || expiry == nil {
		return damaged("a part is missing")
	}
	if err := startLog(tx); err != nil {
		return err
	}
	differ := damaged("its entries and their index differ")
	t := newFileTable(tx, newFileIndex())
	err := expiry.ForEach(func(timeAndKey, _ []byte) error {
		if len(timeAndKey) != timeSize+len(key{}) {
			return differ
		}
		expires, k := timeAndKey[:timeSize], timeAndKey[timeSize:]
		claim := claims.Get(k)
		if len(claim) != timeSize+len(owner{}) || !bytes.Equal(claim[:timeSize], expires) {
			return differ
		}
		return t.put(key(k), record{expires: decodeTime(expires), owner: owner(claim[timeSize:])})
	})
	if err != nil {
		return err
	}
	if claims.Stats().KeyN != len(t.index.records) {
		return differ
	}
	if err := t.seal(horizonOf(tx)); err != nil {
		return err
	}
	if err := tx.DeleteBucket([]byte(claimsBucket)); err != nil {
		return err
	}
	return tx.DeleteBucket([]byte(expiryBucket))
}
