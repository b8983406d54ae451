package replay

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func failsWith(t *testing.T, store Store, want string) {
	t.Helper()
	if err := store.Claim(t.Context(), atNoon("new")); err == nil || errors.As(err, new(*SpentError)) || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}

func recovers(t *testing.T, store Store) {
	t.Helper()
	st.Eventually(t, "the store to recover", func() bool { return store.Claim(t.Context(), atNoon("after")) == nil })
}

// Each file of testdata must open in every later release. It holds the IDs "spent-1"
// and "spent-2", and has swept one that expired an hour before noon.
func TestFormatVersions(t *testing.T) {
	for _, name := range []string{"v1.db", "v2.db"} {
		t.Run(name, func(t *testing.T) {
			path := st.File(t, st.Read(t, filepath.Join("testdata", name)))
			for _, free := range []string{"at first", "after a restart"} {
				store := closing(t, NewFile(path))
				loses(t, store, atNoon("spent-1"), 0)
				loses(t, store, atNoon(free, "spent-2"), 1)
				wins(t, store, atNoon(free))
				loses(t, store, atNoon("at first"), 0)
				if swept := (Entry{st.Issuer, "swept", st.Noon().Add(-time.Hour)}); !loses(t, store, NewClaim(st.Noon(), 2*time.Hour, swept), 0) {
					t.Error("the horizon was lost")
				}
				st.Must(0, store.Close())
			}
		})
	}
}

func TestAFailedCommitLeavesNoTraceInTheIndex(t *testing.T) {
	store, spent := newFile(t), atNoon("spent")
	wins(t, store, spent)
	st.Must(0, store.Close())
	store = &File{path: store.path}
	st.Must(0, store.keepOpen(0))
	defer func() { _ = store.db.Close() }()
	claim := func(id string) *operation { return &operation{ctx: t.Context(), claim: atNoon(id)} }
	batch := []*operation{claim("new"), {claim: spent, release: true}, claim("spent"), claim("last")}
	failure := errors.New("failed")
	st.Equal(t, "the commit", store.commit(batch, func(t table, op *operation) error {
		if op == batch[3] {
			return failure
		}
		return store.apply(t, op)
	}), failure)
	held, _ := store.index.get(keyOf(entry("spent")))
	st.Equal(t, "what is held", len(store.index.records) == 1 && held.owner == spent.owner, true)

	// One that reached the file after all.
	st.Must(0, store.db.Update(func(tx *bbolt.Tx) error {
		behind := newFileTable(tx, st.Must(readIndex(tx)))
		return errors.Join(store.ledger.write(behind, atNoon("new")), behind.seal(0))
	}))
	again := claim("new")
	st.Must(0, store.process([]*operation{again}))
	st.Equal(t, "spent", errors.As(again.verdict, new(*SpentError)), true)
}

func TestAClaimThatWasNeverAppliedFails(t *testing.T) {
	op := &operation{claim: atNoon("a")}
	st.Equal(t, "the answer", op.answer(), errNotTaken)
}

func TestAClaimThatIsRepeatedHasOneEntry(t *testing.T) {
	store, claim := newFile(t), atNoon("a")
	wins(t, store, claim)
	wins(t, store, claim)
	st.Must(0, errors.Join(store.Release(t.Context(), claim), store.Close()))
	wins(t, closing(t, NewFile(store.path)), atNoon("a"))
}

func TestASecondHolderIsToldAndTakesOver(t *testing.T) {
	first := newFile(t)
	if _, err := os.Stat(first.path); err == nil {
		t.Error("the file was made before its first use")
	}
	wins(t, first, atNoon("a"))
	second := closing(t, NewFile(first.path))
	failsWith(t, second, "locked by another process")
	st.Must(0, first.Close())
	failsWith(t, first, "closed")
	recovers(t, second)
	loses(t, second, atNoon("a"), 0)
}

func TestADamagedFileIsReportedAndKept(t *testing.T) {
	source := newFile(t)
	fill(t, source, 0, 2000, st.Noon())
	wins(t, source, atNoon("a"))
	st.Must(0, source.Close())
	good, first := st.Read(t, source.path), st.Read(t, "testdata/v1.db")
	changed := func(file string, change func(*bbolt.Tx) error) string {
		db := st.Must(openBolt(st.File(t, file)))
		path := db.Path()
		st.Must(0, errors.Join(db.Update(change), db.Close()))
		return st.Read(t, path)
	}
	// entryOf changes the first entry of a bucket; to nil, it deletes it.
	entryOf := func(file, name string, change func([]byte) []byte) string {
		return changed(file, func(tx *bbolt.Tx) error {
			bucket := tx.Bucket([]byte(name))
			k, value := bucket.Cursor().First()
			if value = change(bytes.Clone(value)); value == nil {
				return bucket.Delete(k)
			}
			return bucket.Put(k, value)
		})
	}
	lose, shorten := func([]byte) []byte { return nil }, func(value []byte) []byte { return value[1:] }
	flip := func(value []byte) []byte { value[7] ^= 1; return value }
	without := func(file, name string) string {
		return changed(file, func(tx *bbolt.Tx) error { return tx.DeleteBucket([]byte(name)) })
	}
	pages := 2 * os.Getpagesize()
	for name, c := range map[string][2]string{
		"empty":                      {"", "damaged"},
		"text":                       {strings.Repeat("text", 9000), "damaged"},
		"cut short":                  {good[:3*pages], "damaged"},
		"zeroed":                     {good[:pages] + strings.Repeat("\x00", len(good)-pages), "damaged"},
		"overwritten":                {good[:pages] + strings.Repeat("\xa5", len(good)-pages), "damaged"},
		"cut to its meta pages":      {good[:pages], "damaged"},
		"a lost bit":                 {entryOf(good, logBucket, flip), "checksum"},
		"a lost claim":               {entryOf(good, logBucket, lose), "checksum"},
		"a short claim":              {entryOf(good, logBucket, shorten), "wrong size"},
		"a lost horizon":             {entryOf(good, metaBucket, lose), "horizon"},
		"a lost log":                 {without(good, logBucket), "log is missing"},
		"a lost position":            {changed(good, func(tx *bbolt.Tx) error { return tx.Bucket([]byte(logBucket)).SetSequence(1) }), "past the end"},
		"a lost bit in version 1":    {entryOf(first, claimsBucket, flip), "differ"},
		"a lost claim in version 1":  {entryOf(first, claimsBucket, lose), "differ"},
		"a lost expiry in version 1": {entryOf(first, expiryBucket, lose), "differ"},
		"a lost part of version 1":   {without(first, expiryBucket), "missing"},
		"another program's":          {without(good, metaBucket), "not a replay file"},
		"a later version":            {changed(good, func(tx *bbolt.Tx) error { return tx.Bucket([]byte(metaBucket)).Put([]byte(versionKey), []byte("3")) }), "newer release"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := closing(t, NewFile(st.File(t, c[0])))
			failsWith(t, store, c[1])
			st.Must(0, os.Chtimes(store.path, st.Noon(), st.Noon())) // so that it is opened again, under no lock of ours
			time.Sleep(reopenDelay + 50*time.Millisecond)
			failsWith(t, store, c[1])
			if st.Read(t, store.path) != c[0] {
				t.Error("the file was changed")
			}
			st.Write(t, store.path, good)
			recovers(t, store)
			loses(t, store, atNoon("a"), 0)
		})
	}
}

// fill has 64 callers claim the IDs from first up to end, each valid for 5 minutes.
func fill(t testing.TB, store Store, first, end int, now time.Time) {
	var callers sync.WaitGroup
	for caller := range 64 {
		callers.Go(func() {
			for i := first + caller; i < end; i += 64 {
				if err := store.Claim(t.Context(), NewClaim(now, skew, Entry{st.Issuer, fmt.Sprint(i), now.Add(5 * time.Minute)})); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	callers.Wait()
}

func inUse(t testing.TB, store *File) (size int64, commits int) {
	st.Must(0, store.Check(t.Context()))
	st.Must(0, store.db.View(func(tx *bbolt.Tx) error {
		size, commits = tx.Size(), tx.ID()
		return nil
	}))
	return size, commits
}

func TestTheFileLevelsOffAndSharesCommits(t *testing.T) {
	store := newFile(t)
	const aMinute = 300
	var early int64
	for minute := range 60 {
		if fill(t, store, minute*aMinute, (minute+1)*aMinute, st.Noon().Add(time.Duration(minute)*time.Minute)); minute == 20 {
			early, _ = inUse(t, store)
		}
	}
	size, commits := inUse(t, store)
	if size > early*3/2 || commits > 60*aMinute/2 {
		t.Errorf("%d bytes after 20 minutes and %d after 60, in %d commits", early, size, commits)
	}
	loses(t, store, NewClaim(st.Noon().Add(59*time.Minute), skew, Entry{st.Issuer, fmt.Sprint(59 * aMinute), st.Noon().Add(2 * time.Hour)}), 0)
	if _, after := inUse(t, store); after > commits+1 {
		t.Errorf("a replay took %d commits", after-commits)
	}
}

func TestAnUnwritableDirectory(t *testing.T) {
	failsWith(t, closing(t, NewFile(filepath.Join(st.File(t, ""), "replay.db"))), "not a directory")
}
