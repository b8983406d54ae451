package trust

import (
	"context"
	"errors"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// failing is a storage whose writes fail for a while.
type failing struct {
	Storage
	store, delete error
}

func (f *failing) Store(ctx context.Context, key string, value []byte) error {
	if f.store != nil {
		return f.store
	}
	return f.Storage.Store(ctx, key, value)
}

func (f *failing) Delete(ctx context.Context, key string) error {
	if f.delete != nil {
		return f.delete
	}
	return f.Storage.Delete(ctx, key)
}

func TestAWithdrawnKeyDoesNotReturnFromTheStorage(t *testing.T) {
	broken := errors.New("broken")
	setUp := func(t *testing.T) (*world, *failing) {
		w := newWorld(t)
		storage := &failing{Storage: w.storage}
		w.storage = storage
		return w, storage
	}
	rollOver := func(w *world, fail func()) (k *Keeper, restarted func() *Source) {
		spec := Spec{Location: At(w.URL + "/md")}
		k = w.keeper()
		st.Must(k.Metadata(spec, "a"))
		w.serve("/md", st.Entity("a", st.IdP()))
		k.Fetch()
		fail()
		w.serve("/md", st.Entity("a", st.Stranger()))
		k.Fetch()
		st.Equal(w.t, "warnings", w.logs.FilterMessageSnippet("could not be stored").Len(), 1)
		return k, func() *Source { return st.Must(w.keeper().Metadata(spec, "a")) }
	}
	t.Run("the save is tried again", func(t *testing.T) {
		w, storage := setUp(t)
		k, restarted := rollOver(w, func() { storage.store, storage.delete = broken, broken })
		k.saveAgain()
		storage.store, storage.delete = nil, nil
		k.saveAgain()
		w.holds(restarted(), "a", st.Stranger())
		st.Equal(t, "left to save", len(k.Unsaved.changes), 0)
	})
	t.Run("a reload comes first", func(t *testing.T) {
		w, storage := setUp(t)
		k, restarted := rollOver(w, func() { storage.store, storage.delete = broken, broken })
		reloaded := NewKeeper(t.Context(), k.Env)
		w.holds(st.Must(reloaded.Metadata(Spec{Location: At(w.URL + "/md")}, "a")), "a", st.Stranger())
		storage.store = nil
		reloaded.saveAgain()
		w.holds(restarted(), "a", st.Stranger())
	})
	t.Run("a full disk keeps no old copy", func(t *testing.T) {
		w, storage := setUp(t)
		_, restarted := rollOver(w, func() { storage.store = broken })
		w.lacks(restarted(), "a", false, "not been fetched")
	})
	t.Run("a failed save does not overtake a later one", func(t *testing.T) {
		w, storage := setUp(t)
		k, restarted := rollOver(w, func() { storage.store = broken })
		storage.store = nil
		w.serve("/md", st.Entity("a", st.Server()))
		k.Fetch()
		k.saveAgain()
		w.holds(restarted(), "a", st.Server())
	})
	t.Run("a member that is dropped after a reload, with its save still to come", func(t *testing.T) {
		w, storage := setUp(t)
		q := w.service()
		storage.store = broken
		w.member("urn:a", st.Stranger())
		w.ask(q, "urn:a")
		reloaded := st.Must(NewKeeper(t.Context(), q.keeper.Env).Query(q.spec))
		w.serve(path("urn:a"), "")
		w.ask(reloaded, "urn:a")
		w.wait(time.Hour)
		w.lacks(w.ask(reloaded, "urn:a"), "urn:a", true, "not known")
		st.Equal(t, "left to save", len(q.keeper.Unsaved.changes), 0)
	})
	t.Run("a member that a query service has dropped", func(t *testing.T) {
		w, storage := setUp(t)
		q := w.service()
		w.member("urn:a", st.Stranger())
		w.ask(q, "urn:a")
		storage.delete = broken
		w.serve(path("urn:a"), "")
		w.wait(time.Hour)
		w.ask(w.ask(q, "urn:a"), "urn:invented")
		st.Equal(t, "left to save", len(q.keeper.Unsaved.changes), 1)
		storage.delete = nil
		q.keeper.saveAgain()
		w.serve(path("urn:a"), "down")
		w.lacks(w.ask(w.service(), "urn:a"), "urn:a", false, "500")
	})
}
