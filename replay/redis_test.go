package replay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestRedisFormatVersion1(t *testing.T) {
	store := redisAt(t, st.Redis(t, st.FreePort(), "").Address(), 0)
	wins(t, store, atNoon("a"))
	const key = "test:v1:d1ad2ddfe70bcee3dee9efac2a18c665"
	if keep := store.client.TTL(t.Context(), key).Val(); keep > 25*time.Minute || keep < 24*time.Minute {
		t.Errorf("%v is kept for %s", store.client.Keys(t.Context(), "*").Val(), keep)
	}
}

// deaf is a connection that breaks once, after the server has run a claim.
type deaf struct {
	net.Conn
	broken *atomic.Bool
	doomed bool
}

func (d *deaf) Write(p []byte) (int, error) {
	d.doomed = bytes.Contains(p, []byte("'SET'")) && d.broken.CompareAndSwap(false, true)
	return d.Conn.Write(p)
}

func (d *deaf) Read(p []byte) (int, error) {
	n, err := d.Conn.Read(p)
	if d.doomed {
		return 0, io.EOF
	}
	return n, err
}

func TestARetriedCommandIsNoReplay(t *testing.T) {
	server, broken := st.Redis(t, st.FreePort(), ""), new(atomic.Bool)
	store := closing(t, NewRedis(redis.NewClient(&redis.Options{Dialer: func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", server.Address())
		return &deaf{Conn: conn, broken: broken}, err
	}}), "", 0))
	wins(t, store, atNoon("a"))
	if stats := st.RedisCLI(t, server, "info", "commandstats"); !strings.Contains(stats, "cmdstat_eval:calls=2,") {
		t.Errorf("the claim was not sent twice: %s", stats)
	}
	loses(t, store, atNoon("a"), 0)
}

func TestRedisTrouble(t *testing.T) {
	server := st.Redis(t, st.FreePort(), "maxmemory-policy volatile-lru")
	store := redisAt(t, server.Address(), 0)
	if err := store.Check(t.Context()); !errors.Is(err, ErrEviction) || !strings.Contains(err.Error(), "volatile-lru") {
		t.Errorf("Check says %v", err)
	}
	st.RedisCLI(t, server, "config", "set", "maxmemory-policy", "noeviction", "maxmemory", "1")
	failsWith(t, store, "OOM")
	server.Kill()
	failsWith(t, store, "redis")
	if store.Check(t.Context()) == nil {
		t.Error("Check missed the outage")
	}
	st.Redis(t, server.Port, "")
	recovers(t, store)
}

func TestWaitingForAReplica(t *testing.T) {
	master := st.Redis(t, st.FreePort(), "repl-diskless-sync-delay 0")
	store := redisAt(t, master.Address(), 1)
	failsWith(t, store, "only 0 of 1 replicas")
	replica := st.Redis(t, st.FreePort(), fmt.Sprintf("replicaof 127.0.0.1 %d", master.Port))
	// Valkey 9.1 may count a replica that has not yet loaded its first copy.
	st.Eventually(t, "the first copy", func() bool {
		return strings.Contains(st.RedisCLI(t, replica, "info", "replication"), "master_link_status:up")
	})
	c := atNoon("a")
	st.Eventually(t, "the replica", func() bool { return store.Claim(t.Context(), c) == nil })
	master.Kill()
	st.RedisCLI(t, replica, "replicaof", "no", "one")
	loses(t, redisAt(t, replica.Address(), 0), atNoon("a"), 0)

	cluster := everyStore["cluster"](t).(*Redis)
	cluster.replicas = 1
	failsWith(t, cluster, "only 0 of 1 replicas")
}

func TestDoubts(t *testing.T) {
	for _, c := range []struct {
		name, settings string
		want           []string
	}{
		{"a sound server", "appendonly yes", nil},
		{"no appendonly", "", []string{"appendonly is off"}},
		{
			"INFO is hidden", "appendonly yes\nmaxmemory-policy volatile-lru\nuser default on nopass ~* +@all -info",
			[]string{"the eviction policy could not be checked", "appendonly could not be checked"},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			store := redisAt(t, st.Redis(t, st.FreePort(), c.settings).Address(), 0)
			st.Must(0, store.Check(t.Context()))
			doubts := store.Doubts(t.Context())
			st.Equal(t, "doubts", len(doubts), len(c.want))
			st.Contains(t, fmt.Sprint(doubts), c.want...)
		})
	}
	t.Run("one master of a cluster", func(t *testing.T) {
		nodes := st.RedisCluster(t)
		store := closing(t, NewRedis(redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{nodes[0].Address()}}), "", 0))
		for _, node := range nodes {
			st.Equal(t, "doubts", len(store.Doubts(t.Context())), 1)
			st.RedisCLI(t, node, "config", "set", "appendonly", "yes")
		}
		st.Equal(t, "doubts in the end", len(store.Doubts(t.Context())), 0)
	})
}

func TestCheckWrites(t *testing.T) {
	// Redis 7.0 has the first wording, and later servers the second.
	const deniedInAScript = "can't run this command|no permissions to run"
	for _, c := range []struct{ name, settings, want string }{
		{"a replica", fmt.Sprint("replicaof 127.0.0.1 ", st.FreePort()), "READONLY"},
		{"another prefix in the ACL", "user default on nopass ~other:* +@all", "NOPERM"},
		{"no SET in the ACL", "user default on nopass ~* +@all -set", deniedInAScript},
		{"no DEL in the ACL", "user default on nopass ~* +@all -del", deniedInAScript},
	} {
		t.Run(c.name, func(t *testing.T) {
			err := redisAt(t, st.Redis(t, st.FreePort(), c.settings).Address(), 0).Check(t.Context())
			if !regexp.MustCompile(c.want).MatchString(fmt.Sprint(err)) {
				t.Errorf("got %v, want %s", err, c.want)
			}
		})
	}
	t.Run("at every master of a cluster, and leaves nothing", func(t *testing.T) {
		nodes := st.RedisCluster(t)
		store := closing(t, NewRedis(redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{nodes[0].Address()}}), "test:", 0))
		st.Must(0, store.Check(t.Context()))
		for _, node := range nodes {
			st.Equal(t, "keys", strings.TrimSpace(st.RedisCLI(t, node, "dbsize")), "0")
			st.RedisCLI(t, node, "config", "set", "maxmemory", "1")
			st.Contains(t, fmt.Sprint(store.Check(t.Context())), "OOM")
			st.RedisCLI(t, node, "config", "set", "maxmemory", "0")
		}
	})
}
