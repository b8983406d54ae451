package e2e

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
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

func fleet(t *testing.T, size int, replay string) ([]*rig.Caddy, *rig.Upstream) {
	upstream := rig.NewUpstream(t, nil)
	var sidecars []*rig.Caddy
	for range size {
		c := rig.New(t)
		sidecars = append(sidecars, c.Configure(c.Site(rig.Issuer()+replay, upstream.URL)).Start())
	}
	return sidecars, upstream
}

func TestAFleetOnRedis(t *testing.T) {
	pair, tlsPort := st.File(t, st.Server().PEM()+st.Server().KeyPEM()), st.FreePort()
	server := st.Redis(t, st.FreePort(), fmt.Sprintf("tls-port %d\ntls-cert-file %[2]q\ntls-key-file %[2]q\ntls-ca-cert-file %[2]q\n"+
		"user saml on >p@ss/word ~as1:* +eval +get +set +del +wait +info +ping\nmaxmemory-policy allkeys-lru", tlsPort, pair))
	sidecars, upstream := fleet(t, 3, fmt.Sprintf("replay redis rediss://localhost:%d {\nusername saml\npassword p@ss/word\nprefix as1:\ntimeout 1s\nca %[2]s\nclient_certificate %[2]s %[2]s\n}", tlsPort, pair))
	c := sidecars[0]
	c.Logged("maxmemory-policy is allkeys-lru")
	for _, sidecar := range sidecars {
		rig.Post(t, sidecar.Token(), fresh()).Token(t)
	}
	st.Must(0, server.Process.Signal(syscall.SIGSTOP))
	c.Refuses(rig.Post(t, c.Token(), fresh()), 503, "temporarily_unavailable", "replay_unavailable")
	rig.Post(t, c.Token(), "grant_type=password").Token(t)
	st.Contains(t, c.Admin("/metrics"), `caddy_saml_bearer_replay_errors_total{store="redis"} 1`)
	st.Must(0, server.Process.Signal(syscall.SIGCONT))
	rig.Post(t, c.Token(), fresh()).Token(t)

	// Many TLS handshakes at once need more than that short timeout on a small machine.
	for _, sidecar := range sidecars {
		sidecar.Write("Caddyfile", st.Edit(st.Read(t, filepath.Join(sidecar.Dir, "Caddyfile")), "timeout 1s", "timeout 10s"))
		sidecar.Reload()
	}
	race(t, upstream, sidecars...)
	if strings.Contains(c.Log(), "p@ss") {
		t.Error("the password was logged")
	}
}

func TestAFleetOnRedisCluster(t *testing.T) {
	nodes := st.RedisCluster(t)
	sidecars, upstream := fleet(t, 3, fmt.Sprintf("replay redis redis://%s {\ncluster\naddress %s\n}", nodes[0].Address(), nodes[1].Address()))
	race(t, upstream, sidecars...)
	count, stop := load(t, sidecars[0].Token(), st.IdP)
	more(t, count, 60)
	sendAgain(t, sidecars[1], upstream, stop())
	for _, node := range nodes {
		st.Contains(t, st.RedisCLI(t, node, "randomkey"), "saml_bearer:v1:")
	}
}

// This runs examples/fleet/Caddyfile itself.
func TestSentinelFailover(t *testing.T) {
	const settings = "repl-diskless-sync-delay 0\nuser saml on >secret ~saml_bearer:* +eval +get +set +del +wait +info +ping\n"
	master := st.Redis(t, st.FreePort(), settings)
	for range 2 {
		st.Redis(t, st.FreePort(), fmt.Sprintf("%sreplicaof 127.0.0.1 %d", settings, master.Port))
	}
	st.Eventually(t, "the replicas", func() bool { return strings.Count(st.RedisCLI(t, master, "info", "replication"), "state=online") == 2 })
	upstream, c := rig.NewUpstream(t, nil), rig.New(t)
	c.Env = []string{"SITE=" + c.URL, "UPSTREAM=" + upstream.URL, "REDIS_PASSWORD=secret", "SAML_SECRET=proof"}
	for i := range 3 {
		sentinel := st.Redis(t, st.FreePort(), fmt.Sprintf("sentinel monitor saml 127.0.0.1 %d 2\nsentinel down-after-milliseconds saml 1500\nsentinel failover-timeout saml 4000", master.Port), "--sentinel")
		c.Env = append(c.Env, fmt.Sprintf("SENTINEL_%d=%s", i+1, sentinel.Address()))
		if i == 2 {
			st.Eventually(t, "the Sentinels to meet", func() bool {
				return strings.Contains(st.RedisCLI(t, sentinel, "info", "sentinel"), "slaves=2,sentinels=3")
			})
		}
	}
	c.Configure("import " + rig.Repository("examples/fleet/Caddyfile")).Start()
	count, stop := load(t, c.Token(), st.IdP)
	more(t, count, 100)
	master.Kill()
	st.Eventually(t, "tokens again", func() bool { return rig.Post(t, c.Token(), fresh()).Status == http.StatusOK })
	more(t, count, 50)
	all, outage := stop(), 0
	for _, s := range all {
		if s.reply.Status == http.StatusServiceUnavailable {
			outage++
		} else {
			s.reply.Token(t)
		}
	}
	t.Logf("%d of %d requests got a 503", outage, len(all))
	sendAgain(t, c, upstream, all)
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
