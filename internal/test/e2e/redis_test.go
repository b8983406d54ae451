package e2e

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// printedACL returns the line of redis.conf that a page gives, with the password "secret".
func printedACL(t *testing.T, page string) string {
	return st.Edit(found(t, `(?m)^(user saml .*\n)`, rig.Repository(page))[0], "PASSWORD", "secret")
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
	here, elsewhere := fresh(), fresh()
	c.Refuses(rig.Post(t, c.Token(), here), 503, "temporarily_unavailable", "replay_unavailable")
	sidecars[1].Refuses(rig.Post(t, sidecars[1].Token(), elsewhere), 503, "temporarily_unavailable", "replay_unavailable")
	time.Sleep(1500 * time.Millisecond) // so that the first undo fails too
	rig.Post(t, c.Token(), "grant_type=password").Token(t)
	st.Contains(t, c.Admin("/metrics"), `caddy_saml_bearer_replay_errors_total{store="redis"} 1`)
	st.Must(0, server.Process.Signal(syscall.SIGCONT))
	rig.Post(t, c.Token(), here).Token(t)
	st.Eventually(t, "another node to take it", func() bool { return rig.Post(t, c.Token(), elsewhere).Status == http.StatusOK })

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
	settings := "repl-diskless-sync-delay 0\n" + printedACL(t, "examples/fleet/README.md")
	master := st.Redis(t, st.FreePort(), settings)
	for range 2 {
		st.Redis(t, st.FreePort(), fmt.Sprintf("%sreplicaof 127.0.0.1 %d", settings, master.Port))
	}
	st.Eventually(t, "the replicas", func() bool { return strings.Count(st.RedisCLI(t, master, "info", "replication"), "state=online") == 2 })
	upstream, c := rig.NewUpstream(t, nil), rig.New(t)
	c.Env = []string{"SITE=" + c.URL, "UPSTREAM=" + upstream.URL, "REDIS_PASSWORD=secret", "SAML_SECRET=" + proof}
	for i := range 3 {
		sentinel := st.Redis(t, st.FreePort(), fmt.Sprintf("sentinel monitor saml 127.0.0.1 %d 2\nsentinel down-after-milliseconds saml 1500\nsentinel failover-timeout saml 4000", master.Port), "--sentinel")
		c.Env = append(c.Env, fmt.Sprintf("SENTINEL_%d=%s", i+1, sentinel.Address()))
		if i == 2 {
			st.Eventually(t, "the Sentinels to meet", func() bool {
				return strings.Contains(st.RedisCLI(t, sentinel, "info", "sentinel"), "slaves=2,sentinels=3")
			})
		}
	}
	c.Configure(st.Read(t, rig.Repository("examples/fleet/Caddyfile"))).Start()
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

const asSAML = " {\nusername saml\npassword secret\n"

func TestThePrintedACL(t *testing.T) {
	acl := printedACL(t, "docs/replay.md")
	t.Run("another database, and a release", func(t *testing.T) {
		server := st.Redis(t, st.FreePort(), acl)
		sidecars, upstream := fleet(t, 1, "replay redis redis://"+server.Address()+"/3"+asSAML+"}")
		rig.Post(t, sidecars[0].Token(), fresh()).Token(t)
		upstream.Close()
		line := sidecars[0].Refuses(rig.Post(t, sidecars[0].Token(), fresh()), 502, "server_error", "upstream_failed")
		st.Equal(t, "released", line["released"], true)
		st.Equal(t, "keys", strings.TrimSpace(st.RedisCLI(t, server, "-n", "3", "dbsize")), "1")
	})
	t.Run("a cluster that is moving the slot", func(t *testing.T) {
		nodes := st.RedisCluster(t)
		cli := func(node *st.Process, args ...string) string { return strings.TrimSpace(st.RedisCLI(t, node, args...)) }
		for _, node := range nodes {
			st.Equal(t, "ACL", cli(node, append([]string{"acl", "setuser"}, strings.Fields(acl)[1:]...)...), "OK")
		}
		// The hash tag puts every key in one slot, of the first node.
		slot := cli(nodes[0], "cluster", "keyslot", "{b}")
		st.Equal(t, "importing", cli(nodes[1], "cluster", "setslot", slot, "importing", cli(nodes[0], "cluster", "myid")), "OK")
		st.Equal(t, "migrating", cli(nodes[0], "cluster", "setslot", slot, "migrating", cli(nodes[1], "cluster", "myid")), "OK")
		sidecars, _ := fleet(t, 1, "replay redis redis://"+nodes[0].Address()+asSAML+"cluster\nprefix saml_bearer:{b}\n}")
		body := fresh()
		rig.Post(t, sidecars[0].Token(), body).Token(t)
		sidecars[0].Refuses(rig.Post(t, sidecars[0].Token(), body), 400, "invalid_grant", "replayed")
		st.Equal(t, "keys at the new node", cli(nodes[1], "dbsize"), "1")
		st.Equal(t, "a probe failed", strings.Contains(sidecars[0].Log(), "not available"), false)
	})
}

func TestRedisTroubleShowsAtTheStart(t *testing.T) {
	t.Run("a replica", func(t *testing.T) {
		replica := st.Redis(t, st.FreePort(), fmt.Sprint("replicaof 127.0.0.1 ", st.FreePort()))
		sidecars, _ := fleet(t, 1, "replay redis redis://"+replica.Address())
		st.Contains(t, fmt.Sprint(sidecars[0].Logged("the replay store is not available")), "READONLY")
	})
	t.Run("no server, in Caddy's own log", func(t *testing.T) {
		sidecars, _ := fleet(t, 1, fmt.Sprint("replay redis redis://127.0.0.1:", st.FreePort()))
		st.Equal(t, "logger", sidecars[0].Logged("failed to dial")["logger"], "saml_bearer.redis")
	})
}

func TestATLSServerName(t *testing.T) {
	pair, port := st.File(t, st.Server().PEM()+st.Server().KeyPEM()), st.FreePort()
	st.Redis(t, st.FreePort(), fmt.Sprintf("tls-port %d\ntls-cert-file %[2]q\ntls-key-file %[2]q\ntls-auth-clients no", port, pair))
	named := func(name string) *rig.Caddy {
		sidecars, _ := fleet(t, 1, fmt.Sprintf("replay redis rediss://127.0.0.1:%d {\nca %s\ntls_server_name %s\n}", port, pair, name))
		return sidecars[0]
	}
	rig.Post(t, named("localhost").Token(), fresh()).Token(t)
	named("other.example").Logged("not other.example")
}

func TestAClusterMasterThatHangs(t *testing.T) {
	nodes, replica := st.RedisCluster(t), st.Redis(t, st.FreePort(), fmt.Sprintf("cluster-enabled yes\ncluster-port %d", st.FreePort()))
	master, id := nodes[0], strings.TrimSpace(st.RedisCLI(t, nodes[0], "cluster", "myid"))
	for _, node := range append(nodes, replica) {
		st.RedisCLI(t, node, "config", "set", "cluster-node-timeout", "1500", "repl-diskless-sync-delay", "0")
	}
	st.RedisCLI(t, replica, "cluster", "meet", "127.0.0.1", strconv.Itoa(master.Port), strings.Fields(st.RedisCLI(t, master, "config", "get", "cluster-port"))[1])
	st.Eventually(t, "the replica to join", func() bool { return strings.Contains(st.RedisCLI(t, replica, "cluster", "replicate", id), "OK") })
	st.Eventually(t, "the others to know it", func() bool {
		return strings.Contains(st.RedisCLI(t, replica, "info", "replication"), "master_link_status:up") &&
			strings.Contains(st.RedisCLI(t, nodes[1], "cluster", "nodes"), "slave") && strings.Contains(st.RedisCLI(t, nodes[2], "cluster", "nodes"), "slave")
	})
	// The hash tag puts every key in a slot of that master.
	sidecars, _ := fleet(t, 1, "replay redis redis://"+nodes[1].Address()+" {\ncluster\nprefix {b}\ntimeout 500ms\n}")
	c := sidecars[0]
	rig.Post(t, c.Token(), fresh()).Token(t)
	st.Must(0, master.Process.Signal(syscall.SIGSTOP))
	c.Refuses(rig.Post(t, c.Token(), fresh()), 503, "temporarily_unavailable", "replay_unavailable")
	// Eventually gives up well before the client's own reload, at a minute.
	st.Eventually(t, "tokens again", func() bool { return rig.Post(t, c.Token(), fresh()).Status == http.StatusOK })
}
