package replay

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// A limit on the size of files fails writes as a full disk does, and needs no root.
func TestAFullDisk(t *testing.T) {
	// The limit holds for a whole process, so the test gets one of its own.
	if os.Getenv("FULL_DISK") == "" {
		child := st.Command(t, os.Args[0], "-test.run=^TestAFullDisk$")
		child.Env = append(os.Environ(), "FULL_DISK=1")
		st.Output(t, child)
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
