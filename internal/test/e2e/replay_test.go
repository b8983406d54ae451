package e2e

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// race has 64 callers send one assertion to the sidecars at once.
func race(t *testing.T, upstream *rig.Upstream, sidecars ...*rig.Caddy) {
	t.Helper()
	for range 5 {
		id := "_" + rand.Text()
		body := rig.Grant(rig.Fresh(st.Draft{ID: id}))
		var tokens, replays atomic.Int32
		var callers sync.WaitGroup
		for i := range 64 {
			callers.Go(func() {
				if reply := rig.Post(t, sidecars[i%len(sidecars)].Token(), body); reply.Status == http.StatusOK {
					tokens.Add(1)
				} else if strings.Contains(reply.Body, "used before") {
					replays.Add(1)
				}
			})
		}
		if callers.Wait(); tokens.Load() != 1 || replays.Load() != 63 || upstream.Tokens(id) != 1 {
			t.Fatalf("%d tokens and %d replays; the upstream issued %d", tokens.Load(), replays.Load(), upstream.Tokens(id))
		}
	}
}

type sent struct {
	id, body string
	reply    rig.Reply
}

// load sends new assertions from a few callers until stop is called.
func load(t *testing.T, address string, signer func() *st.Identity) (count func() int, stop func() []sent) {
	const most = 20000
	var mu sync.Mutex
	var all []sent
	var stopped atomic.Bool
	var callers sync.WaitGroup
	count = func() int {
		mu.Lock()
		defer mu.Unlock()
		return len(all)
	}
	for range 6 {
		callers.Go(func() {
			for !stopped.Load() && count() < most && t.Context().Err() == nil {
				s := sent{id: "_" + rand.Text()}
				s.body = rig.Grant(st.Signing{By: signer(), Canonical: true}.Sign(st.Draft{ID: s.id, Now: time.Now(), Lifetime: time.Hour}.XML()))
				if s.reply = rig.Post(t, address, s.body); s.reply.Status != http.StatusOK {
					time.Sleep(20 * time.Millisecond)
				}
				mu.Lock()
				all = append(all, s)
				mu.Unlock()
			}
		})
	}
	return count, func() []sent {
		stopped.Store(true)
		callers.Wait()
		return all
	}
}

func more(t *testing.T, count func() int, n int) {
	t.Helper()
	target := count() + n
	st.Eventually(t, "more requests", func() bool { return count() >= target })
}

// sendAgain requires that no assertion buys a second token, whatever became of its first try.
func sendAgain(t *testing.T, c *rig.Caddy, upstream *rig.Upstream, all []sent) {
	t.Helper()
	for _, s := range all {
		again := rig.Post(t, c.Token(), s.body)
		spent := strings.Contains(again.Body, "used before")
		if upstream.Tokens(s.id) > 1 || s.reply.Status == http.StatusOK && !spent || again.Status != http.StatusOK && !spent {
			t.Fatalf("%s: first %d, then %d %s; %d tokens", s.id, s.reply.Status, again.Status, again.Body, upstream.Tokens(s.id))
		}
	}
}

func noneFailed(t *testing.T, all []sent) {
	t.Helper()
	for _, s := range all {
		s.reply.Token(t)
	}
}

func TestRacesAndReloads(t *testing.T) {
	for _, store := range []string{"file", "memory", "redis"} {
		t.Run(store, func(t *testing.T) {
			if store == "redis" {
				store += " redis://" + st.Redis(t, st.FreePort(), "").Address()
			}
			c, upstream := usual(t, rig.Issuer()+"replay "+store)
			race(t, upstream, c)
			count, stop := load(t, c.Token(), st.IdP)
			for range 5 {
				more(t, count, 20)
				c.Reload()
			}
			st.Output(t, c.Command("validate"))
			good := st.Read(t, filepath.Join(c.Dir, "Caddyfile"))
			c.Write("Caddyfile", st.Edit(good, "replay ", "client_endpoint "+st.Endpoint+"\nreplay "))
			if status, _, _ := c.Run("", "reload"); status == 0 {
				t.Error("a wrong configuration was loaded")
			}
			more(t, count, 20)
			var answered []sent
			for _, s := range stop() {
				// On a reload, Go's server closes the connections that it finds idle,
				// also under a request that it has not begun to read. Plain Caddy does too.
				if s.reply.Status == 0 && upstream.Tokens(s.id) == 0 {
					s.reply = rig.Post(t, c.Token(), s.body)
				}
				answered = append(answered, s)
			}
			noneFailed(t, answered)
			sendAgain(t, c, upstream, answered)
		})
	}
}

func TestKillNine(t *testing.T) {
	c, upstream := usual(t, rig.Issuer())
	var all []sent
	for round := range 20 {
		count, stop := load(t, c.Token(), st.IdP)
		more(t, count, 10+round)
		c.Kill()
		all = append(all, stop()...)
		c.Start()
	}
	sendAgain(t, c, upstream, all)
}

func TestRaisingTheSkewRevivesNothing(t *testing.T) {
	c, upstream := usual(t, rig.Issuer()+"clock_skew 0s")
	body := rig.Grant(rig.Fresh(st.Draft{Lifetime: 2 * time.Second}))
	rig.Post(t, c.Token(), body).Token(t)
	time.Sleep(4 * time.Second)
	rig.Post(t, c.Token(), fresh()).Token(t) // sweeps
	c.Configure(c.Site(rig.Issuer()+"clock_skew 1h", upstream.URL)).Reload()
	st.Contains(t, fmt.Sprint(c.Refuses(rig.Post(t, c.Token(), body), 400, "invalid_grant", "replayed")), "too long ago")
}

func TestASecondProcessOnTheSameFile(t *testing.T) {
	options := rig.Issuer() + "replay file " + filepath.Join(t.TempDir(), "replay.db")
	first, _ := usual(t, options)
	body := fresh()
	rig.Post(t, first.Token(), body).Token(t)
	second, _ := usual(t, options)
	second.Logged("locked by another process")
	second.Refuses(rig.Post(t, second.Token(), body), 503, "temporarily_unavailable", "replay_unavailable")
	rig.Post(t, second.Token(), "grant_type=password").Token(t)
	first.Kill()
	st.Eventually(t, "the second to take over", func() bool { return strings.Contains(rig.Post(t, second.Token(), body).Body, "used before") })
}

func TestARequestInFlightOutlivesAReload(t *testing.T) {
	c, arrived, reloaded := rig.New(t), make(chan struct{}, 2), make(chan struct{})
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, r *http.Request) bool {
		if r.URL.RawQuery != "" {
			arrived <- struct{}{}
			<-reloaded
		}
		if r.URL.RawQuery == "reject" {
			w.WriteHeader(http.StatusBadRequest)
		}
		return r.URL.RawQuery == "reject"
	})
	c.Configure(c.Site(rig.Issuer(), upstream.URL)).Start()
	served, rejected, replies := fresh(), fresh(), make(chan int, 2)
	go func() { replies <- rig.Post(t, c.Token()+"?serve", served).Status }()
	go func() { replies <- rig.Post(t, c.Token()+"?reject", rejected).Status }()
	_, _ = <-arrived, <-arrived
	c.Reload()
	c.Refuses(rig.Post(t, c.Token(), served), 400, "invalid_grant", "replayed")
	close(reloaded)
	if sum := <-replies + <-replies; sum != http.StatusOK+http.StatusBadRequest {
		t.Errorf("the statuses add up to %d", sum)
	}
	rig.Post(t, c.Token(), rejected).Token(t) // released by the old configuration
}

func TestADeletedReplayFile(t *testing.T) {
	c, _ := usual(t, rig.Issuer())
	before, after := fresh(), fresh()
	rig.Post(t, c.Token(), before).Token(t)
	st.Must(0, os.RemoveAll(filepath.Join(c.Dir, "caddy", "saml_bearer")))
	rig.Post(t, c.Token(), after).Token(t)
	c.Kill()
	c.Start()
	for _, body := range []string{before, after} {
		c.Refuses(rig.Post(t, c.Token(), body), 400, "invalid_grant", "replayed")
	}
}

func TestOneReplayFileUnderTwoNames(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	in := func(name string) string { return filepath.Join(c.Dir, name) }
	st.Must(0, os.Symlink(".", in("folder")))
	st.Must(0, os.Symlink("new/replay.db", in("link.db")))
	site := func(path string) string { return c.Site(rig.Issuer()+"replay file "+path, upstream.URL) }
	second := fmt.Sprintf("http://127.0.0.1:%d", st.FreePort())
	c.Configure(site("link.db") + st.Edit(site("folder/new/replay.db"), c.URL, second)).Start()
	body := fresh()
	rig.Post(t, c.Token(), body).Token(t)
	c.Refuses(rig.Post(t, second+"/oauth/token", body), 400, "invalid_grant", "replayed")
	st.Must(0, os.Link(in("new/replay.db"), in("hard.db")))
	c.Configure(site("hard.db")).Reload()
	c.Refuses(rig.Post(t, c.Token(), body), 400, "invalid_grant", "replayed")
}
