package replay

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// ErrEviction is wrapped by [Redis.Check] when the server works, but may drop
// claims to free memory.
var ErrEviction = errors.New("the Redis server can evict entries, which would let an assertion be used twice")

// Check implements [Store]. At each master it makes and releases a claim of its
// own, which a replica or a wrong ACL refuses, and looks at the eviction policy.
func (r *Redis) Check(ctx context.Context) error {
	if cluster, ok := r.client.(*redis.ClusterClient); ok {
		return r.checkCluster(ctx, cluster)
	}
	if err := r.probe(ctx, newProbe()); err != nil {
		return err
	}
	return checkEviction(ctx, r.client)
}

func (r *Redis) checkCluster(ctx context.Context, cluster *redis.ClusterClient) error {
	// Keys fall on slots at random, and this many reach every master of any weight.
	const probes = 1024
	seen := map[*redis.Client]bool{}
	var eviction error
	for range probes {
		probe := newProbe()
		master, err := cluster.MasterForKey(ctx, r.keys(probe.items[0])[0])
		if err != nil {
			return fmt.Errorf("redis: %w", err)
		}
		if seen[master] {
			continue
		}
		if err := r.probe(ctx, probe); err != nil {
			return err
		}
		seen[master] = true
		eviction = cmp.Or(eviction, checkEviction(ctx, master))
	}
	return eviction
}

// newProbe returns a claim on no assertion. Redis is told only how long to keep
// the claim, so any instant will do for the present.
func newProbe() *Claim {
	instant := time.Unix(0, 0)
	return NewClaim(instant, 0, Entry{ID: rand.Text(), Expires: instant})
}

func (r *Redis) probe(ctx context.Context, c *Claim) error {
	claimErr := r.Claim(ctx, c)
	releaseErr := r.Release(ctx, c) // a claim that failed may have been written all the same
	return cmp.Or(claimErr, releaseErr)
}

func checkEviction(ctx context.Context, node redis.Cmdable) error {
	if policy := setting(ctx, node, "memory", "maxmemory_policy"); policy != "" && policy != "noeviction" {
		return fmt.Errorf("%w: its maxmemory-policy is %s; set it to noeviction", ErrEviction, policy)
	}
	return nil
}

// Doubts returns the other ways in which a server that passes Check may lose entries.
func (r *Redis) Doubts(ctx context.Context) []string {
	cluster, ok := r.client.(*redis.ClusterClient)
	if !ok {
		return doubtsOf(ctx, r.client)
	}
	var mu sync.Mutex
	var all []string
	_ = cluster.ForEachMaster(ctx, func(ctx context.Context, master *redis.Client) error { // Check reports an outage.
		doubts := doubtsOf(ctx, master)
		mu.Lock()
		defer mu.Unlock()
		all = append(all, doubts...)
		return nil
	})
	slices.Sort(all)
	return slices.Compact(all)
}

func doubtsOf(ctx context.Context, node redis.Cmdable) []string {
	var doubts []string
	if setting(ctx, node, "memory", "maxmemory_policy") == "" {
		doubts = append(doubts, "the eviction policy could not be checked, because INFO does not show it; "+
			"make sure that maxmemory-policy is noeviction, or a full server lets assertions be used twice")
	}
	const atRestart = ", or a restart of the server lets assertions be used twice"
	switch setting(ctx, node, "persistence", "aof_enabled") {
	case "":
		doubts = append(doubts, "appendonly could not be checked, because INFO does not show it; "+
			"make sure that it is on"+atRestart)
	case "0":
		doubts = append(doubts, "appendonly is off; turn it on"+atRestart)
	}
	return doubts
}

// setting returns a field of INFO, or "" if the server hides it. Hosted servers mostly hide CONFIG.
func setting(ctx context.Context, node redis.Cmdable, section, name string) string {
	for line := range strings.Lines(node.Info(ctx, section).Val()) {
		if value, ok := strings.CutPrefix(strings.TrimSpace(line), name+":"); ok {
			return value
		}
	}
	return ""
}
