package trust

import (
	"fmt"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const year = 365 * 24 * time.Hour

// runFor does what Run does, with a look after each step of time.
func (w *world) runFor(k *Keeper, steps int, step time.Duration) {
	for range steps {
		w.wait(step)
		for _, s := range k.sources {
			if s.isDue(w.now()) {
				<-s.start()
			}
		}
	}
}

func TestSettingTheClockChangesNoInterval(t *testing.T) {
	for name, step := range map[string]time.Duration{"back": -year, "forward": year} {
		eachKindOfFile(t, "emptied, "+name, func(t *testing.T, f watched) {
			f.runFor(f.k, 1, time.Second)
			st.Write(t, f.path, "")
			f.runFor(f.k, 1, time.Second)
			f.clock.Step(step)
			f.runFor(f.k, 1, time.Second)
			f.holds(f, "a", st.IdP())
			f.runFor(f.k, 1, time.Second)
			f.lacks(f, "a", true, "empty or deleted")
		})
		t.Run("a URL, "+name, func(t *testing.T) {
			w := newWorld(t)
			k := w.keeper()
			s := st.Must(k.Metadata(Spec{Location: At(w.URL + "/md")}, "a"))
			w.serve("/md", st.Entity("a", st.IdP()))
			finish(s.Refresh("a"))
			w.serve("/md", st.Entity("a", st.Stranger()))
			w.clock.Step(step)
			st.Equal(t, "an early refresh within the gap", s.Refresh("a") != nil, false)
			w.runFor(k, 5, 10*time.Minute)
			w.holds(s, "a", st.IdP())
			w.runFor(k, 1, 10*time.Minute)
			w.holds(s, "a", st.Stranger())
			st.Equal(t, "the time that is shown", *s.State().LastRefresh, w.now().UTC())
		})
		t.Run("a query service, "+name, func(t *testing.T) {
			w := newWorld(t)
			q := w.service()
			w.member("urn:a", st.Stranger())
			w.ask(w.ask(q, "urn:a"), "urn:new")
			w.member("urn:a", st.Server())
			w.member("urn:new", st.Server())
			w.clock.Step(step)
			w.holds(w.ask(q, "urn:a"), "urn:a", st.Stranger())
			w.lacks(w.ask(q, "urn:new"), "urn:new", true, "not known")
			w.wait(time.Hour)
			w.holds(w.ask(q, "urn:a"), "urn:a", st.Server())
			w.holds(w.ask(q, "urn:new"), "urn:new", st.Server())
			st.Equal(t, "the time that is shown", *q.State().LastRefresh, w.now().UTC())
		})
	}
}

func TestWhatExpiredByAWrongClockComesBack(t *testing.T) {
	entity := func(key *st.Identity) string { return with(until(48*time.Hour), st.Entity("a", key)) }
	for _, readWhileAhead := range []bool{false, true} {
		t.Run(fmt.Sprint("the file was read meanwhile: ", readWhileAhead), func(t *testing.T) {
			w, path, key := newWorld(t), st.File(t, entity(st.IdP())), st.IdP()
			k := w.keeper()
			s := st.Must(k.Metadata(Spec{Location: At(path)}, "a"))
			w.clock.Step(year)
			if readWhileAhead {
				key = st.Stranger()
				st.Write(t, path, entity(key)+"\n")
			}
			w.runFor(k, 2, time.Second)
			w.lacks(s, "a", false, "expired")
			w.clock.Step(-year)
			w.runFor(k, 1, time.Second)
			w.holds(s, "a", key)
		})
	}
}
