package trust

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func path(id string) string {
	return "/mdq/entities/" + strings.ReplaceAll(url.QueryEscape(id), "+", "%20")
}

func TestQuery(t *testing.T) {
	const id = "https://idp.example/a b?c#d"
	w := newWorld(t)
	spec := Spec{Location: At(w.URL + "/mdq/"), SignedBy: []Location{fileWith(t, st.IdP().PEM())}}
	q := st.Must(w.keeper().Query(spec))
	w.serve(path(id), st.Sign(st.Entity(id, st.Stranger())))
	w.serve(path("unsigned"), st.Entity("unsigned", st.Stranger()))
	w.serve(path("swapped"), st.Sign(st.Entity(id, st.Server())))
	w.serve(path("moved"), strings.Replace(w.URL, "127.0.0.1", "localhost", 1)+path(id))
	for _, name := range []string{id, "unsigned", "swapped", "moved", "absent", "absent", "../../x", "..", "{sha1}abc", strings.Repeat("a", 1025)} {
		finish(q.Refresh(name))
	}
	if got := w.asked(); len(got) != 6 || got[5] != "404 /mdq/entities/..%2F..%2Fx" {
		t.Errorf("asked %q", got)
	}
	w.holds(q, id, st.Stranger())
	w.lacks(q, "unsigned", false, "no signature")
	w.lacks(q, "moved", false, "another host")
	for _, name := range []string{"swapped", "absent", "..", "{sha1}abc"} {
		w.lacks(q, name, true, "not known")
	}

	for i := range 200 {
		finish(q.Refresh(fmt.Sprint("flood", i)))
	}
	if got := len(w.asked()); got != queryBurst-6 {
		t.Errorf("a flood caused %d queries", got)
	}
	w.serve(path(id), st.Sign(st.Entity(id, st.Server())))
	finish(q.Refresh(id)) // the flood has not used up the known entities' rate
	w.holds(q, id, st.Server())
	for i := range maxUnknown + 100 {
		w.wait(time.Second)
		finish(q.Refresh(fmt.Sprint("slow flood", i)))
	}
	kept := 0
	for range q.entities.Range {
		kept++
	}
	if kept != maxUnknown+1 {
		t.Errorf("%d entities are kept", kept)
	}

	w.serve(path(id), "down")
	restarted := st.Must(w.keeper().Query(spec))
	for i := range queryBurst {
		finish(restarted.Refresh(fmt.Sprint("flood", i)))
	}
	finish(restarted.Refresh(id))
	w.holds(restarted, id, st.Server())
	w.serve(path(id), "")
	w.wait(time.Hour)
	if keys, _ := q.Keys(id, w.now()); keys != nil {
		t.Error("an overdue answer served without a new look")
	}
	finish(q.Refresh(id))
	w.lacks(q, id, true, "not known")
}

// service returns a new Query, as a reload would make it.
func (w *world) service() *Query {
	return st.Must(w.keeper().Query(Spec{Location: At(w.URL + "/mdq"), SignedBy: []Location{fileWith(w.t, st.IdP().PEM())}}))
}

func (w *world) member(id string, key *st.Identity) { w.serve(path(id), st.Sign(st.Entity(id, key))) }

// ask does what a request does before it reads the keys.
func (w *world) ask(q *Query, id string) *Query {
	if _, err := q.Keys(id, w.now()); err != nil {
		finish(q.Refresh(id))
	}
	return q
}

func TestStoredCopiesServeAtOnceAfterAReload(t *testing.T) {
	w := newWorld(t)
	var ids []string
	for before := w.service(); len(ids) < 2*queryBurst; w.wait(time.Second) {
		id := fmt.Sprint("urn:", len(ids))
		w.member(id, st.Stranger())
		w.ask(before, id)
		w.serve(path(id), "")
		ids = append(ids, id)
	}
	w.asked()

	q := w.service()
	w.mu.Lock() // the service hangs
	for _, id := range ids {
		w.holds(w.ask(q, id), id, st.Stranger())
	}
	w.mu.Unlock()
	for _, id := range ids[:queryBurst] {
		finish(q.find(id).joinRunning())
		w.lacks(q, id, true, "not known")
	}
	st.Equal(t, "queries", len(w.asked()), queryBurst)
	// The rate held the others back, and they do not serve unchecked later on.
	w.wait(time.Minute)
	w.lacks(w.ask(q, ids[queryBurst]), ids[queryBurst], true, "not known")
}

func TestACommandAsksBeforeItUsesAStoredCopy(t *testing.T) {
	w := newWorld(t)
	w.member("a", st.Stranger())
	w.ask(w.service(), "a")
	w.member("a", st.Server())
	q := w.service()
	q.keeper.ReadOnly = true
	w.holds(w.ask(q, "a"), "a", st.Server())
}

func TestARecheckFollowsAFailedOne(t *testing.T) {
	w := newWorld(t)
	q := w.service()
	w.member("a", st.Stranger())
	w.ask(q, "a")
	w.serve(path("a"), "down")
	w.wait(time.Hour)
	w.holds(w.ask(q, "a"), "a", st.Stranger())
	w.serve(path("a"), "")
	w.wait(time.Hour)
	w.lacks(w.ask(q, "a"), "a", true, "not known")
	st.Equal(t, "logged", w.logs.FilterMessage("a key was withdrawn").Len(), 1)
}

func TestMaxAge(t *testing.T) {
	for _, c := range []struct {
		name, header    string
		member, unknown time.Duration
	}{
		{"none", "", time.Hour, time.Minute},
		{"short", "public, Max-Age=20", 20 * time.Second, 20 * time.Second},
		{"longer than refresh", "max-age=86400", time.Hour, time.Minute},
		{"zero", "max-age=0", time.Second, time.Second},
		{"no-cache", "max-age=600, no-cache", time.Second, time.Second},
		{"not a number", "max-age=-1", time.Hour, time.Minute},
	} {
		for id, want := range map[string]time.Duration{"member": c.member, "unknown": c.unknown} {
			t.Run(c.name+", "+id, func(t *testing.T) {
				w := newWorld(t)
				w.cacheControl = c.header
				w.member("member", st.Stranger())
				q := w.ask(w.service(), id)
				w.wait(want * 8 / 10)
				w.ask(q, id)
				st.Equal(t, "queries before", len(w.asked()), 1)
				w.wait(want * 2 / 10)
				w.ask(q, id)
				st.Equal(t, "queries after", len(w.asked()), 1)
			})
		}
	}
}

func TestInventedNames(t *testing.T) {
	w := newWorld(t)
	w.serve(path("lapsed"), st.Sign(with(until(time.Minute), st.Entity("lapsed", st.Stranger()))))
	w.ask(w.service(), "lapsed")
	w.serve(path("lapsed"), "down")
	w.serve(path("odd"), "down")
	w.wait(time.Hour)

	q := w.service()
	q.Expected = func(id string) bool { return id == "elsewhere" }
	w.ask(q, "odd")
	for i := range queryBurst {
		w.ask(q, fmt.Sprint("flood", i))
	}
	w.lacks(w.ask(q, "elsewhere"), "elsewhere", true, "not known")
	for id, isNew := range map[string]bool{"past the rate": true, "odd": true, "lapsed": false} {
		_, err := w.ask(q, id).Keys(id, w.now())
		st.Equal(t, id, err != nil && errors.Is(err, keys.ErrNewEntity) == isNew, true)
	}
}

func TestAnExpiredCopyIsNoAnswer(t *testing.T) {
	w := newWorld(t)
	q := w.service()
	ending := st.Sign(st.Edit(st.Entity("a", st.Stranger()), " protocol", " "+until(time.Minute)+" protocol"))
	w.serve(path("a"), ending)
	w.holds(w.ask(q, "a"), "a", st.Stranger())
	w.serve(path("a"), "down")
	w.wait(time.Hour)
	w.lacks(w.ask(q, "a"), "a", false, "has not renewed it")
	w.serve(path("a"), ending)
	w.wait(time.Hour)
	w.lacks(w.ask(q, "a"), "a", true, "expired")
}
