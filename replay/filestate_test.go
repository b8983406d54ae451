package replay

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// afterARestart requires that the file at the path has the claim "a", and returns a store on a copy of it.
func afterARestart(t *testing.T, store *File) *File {
	t.Helper()
	restarted := closing(t, NewFile(st.File(t, st.Read(t, store.path))))
	loses(t, restarted, atNoon("a"), 0)
	return restarted
}

// told returns the notices so far, with a ! before each warning.
func told(store *File) string {
	var all strings.Builder
	for len(store.Notices()) > 0 {
		notice := <-store.Notices()
		all.WriteString(map[bool]string{true: "!"}[notice.Warning] + notice.Text + "\n")
	}
	return all.String()
}

// overwrite keeps the inode, as cp does.
func overwrite(path, content string) {
	file := st.Must(os.OpenFile(filepath.Clean(path), os.O_WRONLY, 0))
	st.Must(file.WriteString(content))
	st.Must(0, errors.Join(file.Truncate(int64(len(content))), file.Close()))
}

func TestAFileThatIsDeletedWhileOpen(t *testing.T) {
	deleted := func(t *testing.T) *File {
		store := newFile(t)
		wins(t, store, atNoon("a"))
		st.Must(0, os.Remove(store.path))
		return store
	}
	t.Run("is back before the next claim holds", func(t *testing.T) {
		store := deleted(t)
		wins(t, store, atNoon("b"))
		afterARestart(t, store)
		wins(t, store, atNoon("c"))
		failsWith(t, closing(t, NewFile(store.path)), "locked by another process")
		st.Must(0, store.Close())
		reopened := closing(t, NewFile(store.path))
		loses(t, reopened, atNoon("b"), 0)
		loses(t, reopened, atNoon("c"), 0)
	})
	t.Run("comes back while idle, with its folder", func(t *testing.T) {
		store := newFile(t)
		wins(t, store, atNoon("a"))
		st.Must(0, os.Rename(filepath.Dir(store.path), filepath.Join(t.TempDir(), "away")))
		st.Eventually(t, "the file", func() bool { _, err := os.Stat(store.path); return err == nil })
		afterARestart(t, store)
	})
	t.Run("comes back at the close", func(t *testing.T) {
		store := deleted(t)
		st.Must(0, store.Close())
		afterARestart(t, store)
	})
	t.Run("is not made anew by a process that stands by", func(t *testing.T) {
		store := newFile(t)
		wins(t, store, atNoon("a"))
		standby := closing(t, NewFile(store.path))
		failsWith(t, standby, "locked by another process")
		st.Must(0, errors.Join(store.Close(), os.Remove(store.path)))
		time.Sleep(reopenDelay)
		failsWith(t, standby, "its entries are lost")
	})
}

func TestARunningStoreKeepsItsClaimsThroughAnyChangeOfFile(t *testing.T) {
	anHourAgo := st.Noon().Add(-time.Hour)
	swept := Entry{st.Issuer, "swept", anHourAgo}
	rename := func(t *testing.T, path, content string) { st.Must(0, os.Rename(st.File(t, content), path)) }
	changes := map[string]func(t *testing.T, path, older string){
		"it is moved away":             func(_ *testing.T, path, _ string) { st.Must(0, os.Rename(path, path+".away")) },
		"an older copy is moved in":    rename,
		"an older copy is copied over": func(_ *testing.T, path, older string) { overwrite(path, older) },
		"a version 1 is moved in":      func(t *testing.T, path, _ string) { rename(t, path, st.Read(t, "testdata/v1.db")) },
		"one with as many commits is copied over": func(t *testing.T, path, _ string) {
			other := newFile(t)
			for _, id := range []string{"x", "y", "z"} {
				wins(t, other, atNoon(id))
			}
			overwrite(path, st.Read(t, other.path))
		},
	}
	for name, change := range changes {
		for _, isDamaged := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", damaged first: ", isDamaged), func(t *testing.T) {
				t.Parallel()
				store := newFile(t)
				wins(t, store, NewClaim(anHourAgo, skew, swept))
				older := st.Read(t, store.path)
				wins(t, store, atNoon("a"))
				inFlight := wins(t, store, atNoon("b"))
				if isDamaged {
					st.Must(0, os.Truncate(store.path, 100))
					failsWith(t, store, "move it away now")
				}
				change(t, store.path, older)
				recovers(t, store)
				loses(t, store, atNoon("a"), 0)
				st.Must(0, store.Release(t.Context(), inFlight))
				wins(t, store, atNoon("b"))
				st.Contains(t, told(store), "!the replay file was", " entries")
				forgotten := loses(t, afterARestart(t, store), NewClaim(st.Noon(), 2*time.Hour, swept), 0)
				st.Equal(t, "the horizon was kept", forgotten, true)
			})
		}
	}
	t.Run("even if it stops just after the damaged one is moved away", func(t *testing.T) {
		store := newFile(t)
		wins(t, store, atNoon("a"))
		overwrite(store.path, strings.Repeat("\xa5", len(st.Read(t, store.path))))
		failsWith(t, store, "damaged")
		st.Must(0, errors.Join(os.Remove(store.path), store.Close()))
		afterARestart(t, store)
	})
	t.Run("and is not locked out after a panic of bbolt", func(t *testing.T) {
		store := newFile(t)
		wins(t, store, atNoon("a"))
		good := st.Read(t, store.path)
		overwrite(store.path, strings.Repeat("\xa5", len(good)))
		failsWith(t, store, "damaged")
		overwrite(store.path, good)
		recovers(t, store)
		afterARestart(t, store)
	})
}

func TestDamageThatNoCommitMeets(t *testing.T) {
	flipped := func(t *testing.T) *File {
		store, k := newFile(t), keyOf(entry("a"))
		wins(t, store, atNoon("a", "another, so that the checksum is no copy of that one"))
		overwrite(store.path, strings.ReplaceAll(st.Read(t, store.path), string(k[:]), "!"+string(k[1:])))
		return store
	}
	t.Run("is found within a minute of use", func(t *testing.T) {
		store := flipped(t)
		err := store.Claim(t.Context(), NewClaim(st.Noon().Add(compactInterval), skew, entry("b")))
		st.Contains(t, fmt.Sprint(err), "checksum", "move it away now")
	})
	t.Run("is repaired at the close", func(t *testing.T) {
		store := flipped(t)
		damaged := st.Read(t, store.path)
		st.Must(0, store.Close())
		afterARestart(t, store)
		st.Equal(t, "the damaged file is kept", st.Read(t, store.path+".damaged") == damaged, true)
	})
	t.Run("is told by an idle store", func(t *testing.T) {
		store := newFile(t)
		wins(t, store, atNoon("a"))
		st.Must(0, os.Truncate(store.path, 8192))
		st.Eventually(t, "a warning", func() bool { return strings.Contains(told(store), "!the file is damaged") })
	})
}

func TestAPageThatLeadsToItself(t *testing.T) {
	path := burst(t, 2000)
	db := st.Must(openBolt(path))
	var root uint64
	st.Must(0, db.View(func(tx *bbolt.Tx) error {
		root = uint64(tx.Bucket([]byte(logBucket)).Root())
		return nil
	}))
	st.Must(0, db.Close())
	file := []byte(st.Read(t, path))
	binary.NativeEndian.PutUint64(file[root*uint64(max(os.Getpagesize(), 0))+pageHeaderSize+8:], root)
	failsWith(t, closing(t, NewFile(st.File(t, string(file)))), "form no tree")
}

func TestAProcessThatStandsByLetsTheHolderGoFirst(t *testing.T) {
	replaced := func(t *testing.T, holderStops bool) (holder, standby *File) {
		holder = newFile(t)
		st.Must(0, holder.Check(t.Context()))
		older := st.File(t, st.Read(t, holder.path))
		wins(t, holder, atNoon("a"))
		standby = closing(t, NewFile(holder.path))
		failsWith(t, standby, "locked by another process")
		time.Sleep(reopenDelay)
		if holderStops {
			st.Must(0, holder.Close())
		}
		st.Must(0, os.Rename(older, holder.path))
		failsWith(t, standby, "locked by another process")
		return holder, standby
	}
	t.Run("which adds its claims", func(t *testing.T) {
		t.Parallel()
		holder, standby := replaced(t, false)
		loses(t, holder, atNoon("a"), 0)
		st.Must(0, holder.Close())
		recovers(t, standby)
		loses(t, standby, atNoon("a"), 0)
	})
	t.Run("and warns if that is gone", func(t *testing.T) {
		t.Parallel()
		_, standby := replaced(t, true)
		recovers(t, standby)
		st.Contains(t, told(standby), "!the replay file was replaced while another process held it")
	})
}

func TestADraftThatACrashHasLeftIsRemoved(t *testing.T) {
	path := burst(t, 1)
	st.Must(0, st.Must(writeDraft(path, contents{})).Close())
	st.Write(t, path+".mine.new", "")
	st.Must(0, closing(t, NewFile(path)).Check(t.Context()))
	st.Equal(t, "files", fmt.Sprint(st.Must(filepath.Glob(path+"*"))), fmt.Sprint([]string{path, path + ".mine.new"}))
}

func TestALateReleaseCausesNoScan(t *testing.T) {
	store, later := newFile(t), st.Noon().Add(3*compactInterval)
	old := wins(t, store, atNoon("a"))
	wins(t, store, NewClaim(later, skew, entry("b")))
	st.Must(0, store.Release(t.Context(), old))
	st.Equal(t, "the last scan", store.lookedAt, later)
}

func TestStartingAfreshIsTold(t *testing.T) {
	store := closing(t, NewFile(st.File(t, "")))
	failsWith(t, store, "have passed since the last token, and put no backup in its place")
	st.Must(0, os.Remove(store.path))
	recovers(t, store)
	st.Contains(t, told(store), "!the replay store starts afresh after damage")

	for notice, path := range map[string]string{
		"a new replay file was made": filepath.Join(t.TempDir(), "new"), "converted": st.File(t, st.Read(t, "testdata/v1.db")),
	} {
		first := closing(t, NewFile(path))
		st.Must(0, errors.Join(first.Check(t.Context()), first.Close()))
		st.Contains(t, told(first), notice)
		second := closing(t, NewFile(path))
		wins(t, second, atNoon("a"))
		st.Equal(t, "the notices of the next start", told(second), "")
	}
}

// A flipped bit is either reported, or does no harm.
func TestNoFlippedBitLosesAClaim(t *testing.T) {
	source := newFile(t)
	fill(t, source, 0, 200, st.Noon())
	wins(t, source, atNoon("a"))
	size, commits := inUse(t, source)
	st.Must(0, source.Close())
	good, page := st.Read(t, source.path), os.Getpagesize()
	isReported := func(bit int) bool {
		file := []byte(good)
		file[bit/8] ^= 1 << (bit % 8)
		store := NewFile(st.Write(t, source.path, string(file)))
		defer func() { _ = store.Close() }()
		for _, id := range []string{"a", "0", "199"} {
			err := store.Claim(t.Context(), atNoon(id))
			if err == nil || strings.Contains(err.Error(), "locked") {
				t.Fatalf("with bit %d flipped, %s got %v", bit, id, err)
			}
			if !errors.As(err, new(*SpentError)) {
				return true
			}
		}
		return false
	}
	newer, older := 8*(commits%2*page+pageHeaderSize), 8*((commits+1)%2*page+pageHeaderSize)
	for bit := range 8 * len(metaPage{}) {
		st.Equal(t, fmt.Sprint("bit ", bit, " of the newer meta page is reported"), isReported(newer+bit), true)
		isInTheNumber := bit/8 >= metaCommitAt && bit/8 < metaSumAt // Without it, nothing shows which was the older.
		st.Equal(t, fmt.Sprint("bit ", bit, " of the older is reported"), isReported(older+bit), isInTheNumber)
	}
	random := rand.New(rand.NewPCG(7522, 0)) //nolint:gosec // Seeded, so that a failure can be repeated.
	for range 300 {
		isReported(random.IntN(8 * int(size)))
	}
}

// burst returns the path of a file with n claims that expire at five past noon, and "a", which lasts all day.
func burst(t testing.TB, n int) string {
	var c contents
	for i := range n {
		c.claims = append(c.claims, keyed{keyOf(entry(fmt.Sprint(i))), record{expires: entry("").Expires.Unix()}})
	}
	c.claims = append(c.claims, keyed{keyOf(entry("a")), record{expires: st.Noon().Add(12 * time.Hour).Unix()}})
	path := filepath.Join(t.TempDir(), "replay.db")
	st.Must(0, create(path, c))
	return path
}

func TestTheFileShrinksAfterABurst(t *testing.T) {
	later := st.Noon().Add(time.Hour)
	at := func(now time.Time, id string) *Claim {
		return NewClaim(now, skew, Entry{st.Issuer, id, later.Add(time.Minute)})
	}
	for name, before := range map[string]func(*testing.T, *File){
		"when it is opened": func(*testing.T, *File) {},
		"while it is open": func(t *testing.T, store *File) {
			loses(t, store, atNoon("7"), 0)
			st.Equal(t, "claims that are still valid", len(store.index.records), 50_001)
		},
	} {
		t.Run(name, func(t *testing.T) {
			path, link := burst(t, 50_000), filepath.Join(t.TempDir(), "link")
			st.Must(0, os.Symlink(path, link))
			store := closing(t, NewFile(link))
			before(t, store)
			wins(t, store, at(later, "new"))
			st.Equal(t, "claims in memory", len(store.index.records), 2)
			st.Equal(t, "it is small", len(st.Read(t, path)) < 200_000, true)
			st.Equal(t, "files", len(st.Must(os.ReadDir(filepath.Dir(path)))), 1)
			st.Equal(t, "notices", told(store), "")
			failsWith(t, closing(t, NewFile(path)), "locked by another process")

			for _, s := range []*File{store, afterARestart(t, store)} {
				loses(t, s, at(later, "a"), 0)
				loses(t, s, at(later, "new"), 0)
				st.Equal(t, "with the clock set back, one of the burst is forgotten", loses(t, s, atNoon("7"), 0), true)
			}
		})
	}
}
