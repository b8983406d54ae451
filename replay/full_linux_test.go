package replay

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// ranInAChild gives a test a process of its own, since a limit holds for the whole.
func ranInAChild(t *testing.T) bool {
	if os.Getenv("REPLAY_TEST_CHILD") != "" {
		return false
	}
	child := st.Command(t, os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "REPLAY_TEST_CHILD=1")
	st.Output(t, child)
	return true
}

// A limit on the size of files fails writes as a full disk does, and needs no root.
func TestAFullDisk(t *testing.T) {
	if ranInAChild(t) {
		return
	}
	store := newFile(t)
	wins(t, store, atNoon("first"))
	var usual syscall.Rlimit
	st.Must(0, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	restore := func() { st.Must(0, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual)) }
	size := uint64(max(st.Must(os.Stat(store.path)).Size(), 0))
	st.Must(0, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: size, Max: usual.Max}))
	var err error
	taken := 0
	for ; err == nil && taken < 10000; taken++ {
		err = store.Claim(t.Context(), atNoon(fmt.Sprint(taken)))
	}
	if restore(); err == nil || errors.As(err, new(*SpentError)) {
		t.Fatalf("after %d claims: %v", taken, err)
	}
	wins(t, store, atNoon(fmt.Sprint(taken-1))) // the one that failed spent nothing
	st.Must(0, store.Close())
	reopened := closing(t, NewFile(store.path))
	for i := range taken {
		loses(t, reopened, atNoon(fmt.Sprint(i)), 0)
	}
}

// failMapping has the store's next mmap fail, by a limit on the address space.
// bbolt maps the whole file, so a large hole at its end makes that one mapping
// exceed a limit that leaves the Go runtime all the room it needs.
func failMapping(t *testing.T, store *File) {
	const room, fileSize = 1 << 30, 4 << 30
	wins(t, store, atNoon("first"))
	st.Must(0, os.Truncate(store.path, fileSize))
	var pagesInUse uint64
	st.Must(fmt.Sscan(string(st.Must(os.ReadFile("/proc/self/statm"))), &pagesInUse))
	limit := pagesInUse*uint64(max(os.Getpagesize(), 0)) + room
	var usual syscall.Rlimit
	st.Must(0, syscall.Getrlimit(syscall.RLIMIT_AS, &usual))
	st.Must(0, syscall.Setrlimit(syscall.RLIMIT_AS, &syscall.Rlimit{Cur: limit, Max: usual.Max}))
	var err error
	for i := 0; err == nil && i < 10000; i++ {
		err = store.Claim(t.Context(), atNoon(fmt.Sprint(i)))
	}
	st.Must(0, syscall.Setrlimit(syscall.RLIMIT_AS, &usual))
	st.Contains(t, fmt.Sprint(err), "mmap")
}

func TestAFailedMapping(t *testing.T) {
	if ranInAChild(t) {
		return
	}
	store := newFile(t)
	failMapping(t, store)
	recovers(t, store)
	loses(t, store, atNoon("first"), 0)

	lost := newFile(t)
	failMapping(t, lost)
	st.Must(0, os.Rename(lost.path, lost.path+".away"))
	recovers(t, lost)
	loses(t, lost, atNoon("first"), 0)
}
