package trust

import (
	"fmt"
	"sync"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestNoUpdateIsLostBetweenWriters(t *testing.T) {
	const writers, rounds = 4, 2000
	w := newWorld(t)
	s := st.Must(w.keeper().Certificates(fileWith(t, st.IdP().PEM())))
	document := s.Document()
	var all sync.WaitGroup
	for range writers {
		all.Go(func() {
			for range rounds {
				s.update(func(next *snapshot) { next.failures++ })
				s.settle(errUnchanged)
				s.adopt(document)
			}
		})
	}
	all.Wait()
	st.Equal(t, "failures", s.Failures(), writers*rounds)
	w.holds(s, "a", st.IdP())
}

func TestAReaderSeesAFileOrItsWithdrawalAndNothingBetween(t *testing.T) {
	w := newWorld(t)
	s := st.Must(w.keeper().Metadata(Spec{Location: fileWith(t, st.Entity("a", st.IdP()))}, "a"))
	document := s.Document()
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(func() {
		for range 500 {
			s.withdrawFile()
			s.adopt(document)
		}
	})
	for range 5000 {
		keys, err := s.Keys("a", w.now())
		if len(keys) != 1 {
			st.Contains(t, fmt.Sprint(err), "are withdrawn")
		}
	}
}

func TestReadersTakeNoLock(t *testing.T) {
	w := newWorld(t)
	s := st.Must(w.keeper().Metadata(Spec{Location: fileWith(t, st.Entity("a", st.IdP()))}, ""))
	w.member("a", st.Stranger())
	q := w.ask(w.service(), "a")
	for _, mu := range []*sync.Mutex{&s.mu, &q.mu, &q.find("a").mu} {
		mu.Lock()
		defer mu.Unlock()
	}
	w.holds(s, "a", st.IdP())
	w.holds(q, "a", st.Stranger())
	st.Equal(t, "listed", s.Lists("a") && q.Lists("a"), true)
	st.Equal(t, "errors", s.State().LastError+q.State().LastError, "")
}

func TestRequestsThatRecheckTogetherKeepAWithdrawal(t *testing.T) {
	w := newWorld(t)
	w.member("a", st.Stranger())
	q := w.ask(w.service(), "a")
	w.serve(path("a"), "")
	w.wait(time.Hour)
	var requests sync.WaitGroup
	for range 16 {
		requests.Go(func() {
			keys, _ := q.Keys("a", w.now())
			if keys != nil {
				t.Error("an overdue answer served without a new look")
			}
		})
	}
	requests.Wait()
	finish(q.find("a").joinRunning())
	w.lacks(q, "a", true, "not known")
	st.Equal(t, "listed", q.Lists("a"), false)
}
