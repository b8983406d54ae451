package replay

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// RedisMaxSkew is how long past its expiry an assertion can be claimed in
	// Redis. Every node keeps every key for longer, so raising the skew on a
	// node cannot make a spent assertion usable again.
	RedisMaxSkew = 10 * time.Minute
	// redisClockMargin covers a clock that is set back, or differs between nodes.
	redisClockMargin = 10 * time.Minute
	// undoTimeout bounds giving back the first entry after the second has failed.
	undoTimeout = 500 * time.Millisecond
)

// The scripts compare owners, so a command that go-redis sends twice does not
// take its own first attempt for a replay. Each touches one key, as Cluster needs.
const (
	claimScript = `local held = redis.call('GET', KEYS[1])
if held and held ~= ARGV[1] then return 0 end
redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
return 1`
	releaseScript = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
return 1`
)

// Redis is a Store in Redis or Valkey, for any number of processes.
//
// Format version 1: the key is the prefix, "v1:" and 32 hexadecimal digits; the
// value is the owner, in 16.
type Redis struct {
	client   redis.UniversalClient
	prefix   string
	replicas int
}

// NewRedis returns a store on client. Closing the store closes the client, which
// should have ContextTimeoutEnabled. A claim holds only once it has reached the
// given number of replicas.
func NewRedis(client redis.UniversalClient, prefix string, replicas int) *Redis {
	return &Redis{client: client, prefix: prefix, replicas: replicas}
}

func (r *Redis) keys(i item) []string {
	return []string{r.prefix + "v1:" + hex.EncodeToString(i.key[:])}
}

// Claim implements [Store]. Two entries may live on two nodes of a cluster, so
// they are taken in turn, and the first is given back if the second fails.
func (r *Redis) Claim(ctx context.Context, c *Claim) error {
	if c.isZero() {
		return errZeroClaim
	}
	for taken, item := range c.items {
		if err := r.claim(ctx, c, item); err != nil {
			undo, cancel := context.WithTimeout(context.WithoutCancel(ctx), undoTimeout)
			_ = r.release(undo, c, c.items[:taken]) // if this fails the entry stays spent, which is safe
			cancel()
			return err
		}
	}
	return nil
}

func (r *Redis) claim(ctx context.Context, c *Claim, i item) error {
	left := i.expires + int64(RedisMaxSkew.Seconds()) - c.now.Unix()
	if left <= 0 {
		return &SpentError{Index: i.index, Forgotten: true}
	}
	// Redis is given a duration and not an instant, so that its own clock may be off.
	margin := redisClockMargin + max(c.skew-RedisMaxSkew, 0)
	keep := left + int64(margin.Seconds())
	keys := r.keys(i)
	args := []any{hex.EncodeToString(c.owner[:]), keep}
	won, err := r.client.Eval(ctx, claimScript, keys, args...).Bool()
	if err == nil && won && r.replicas > 0 {
		won, err = r.replicate(ctx, keys, args)
	}
	if err != nil {
		return r.failed(ctx, err)
	}
	if !won {
		return &SpentError{Index: i.index}
	}
	return nil
}

// failed wraps err, and has a cluster's slots reloaded. A master that hangs
// redirects nobody, so its successor would otherwise go unnoticed for a minute.
func (r *Redis) failed(ctx context.Context, err error) error {
	if cluster, ok := r.client.(*redis.ClusterClient); ok {
		cluster.ReloadState(ctx)
	}
	return fmt.Errorf("redis: %w", err)
}

// replicate waits for the replicas. WAIT speaks only of writes on its own
// connection, so the claim is written once more, in one pipeline with WAIT.
func (r *Redis) replicate(ctx context.Context, keys []string, args []any) (bool, error) {
	pipe := r.client.Pipeline()
	if cluster, ok := r.client.(*redis.ClusterClient); ok {
		master, err := cluster.MasterForKey(ctx, keys[0])
		if err != nil {
			return false, err
		}
		pipe = master.Pipeline()
	}
	maxWait := time.Second
	deadline, hasDeadline := ctx.Deadline()
	if hasDeadline {
		maxWait = time.Until(deadline) * 3 / 4
	}
	claimed := pipe.Eval(ctx, claimScript, keys, args...)
	waited := pipe.Do(ctx, "WAIT", r.replicas, max(maxWait.Milliseconds(), 1))
	if _, err := pipe.Exec(ctx); err != nil {
		return false, err
	}
	have, err := waited.Int()
	if err != nil || have < r.replicas {
		return false, errors.Join(err, fmt.Errorf("only %d of %d replicas have the entry", have, r.replicas))
	}
	return claimed.Bool()
}

// Release implements [Store].
func (r *Redis) Release(ctx context.Context, c *Claim) error { return r.release(ctx, c, c.items) }

func (r *Redis) release(ctx context.Context, c *Claim, items []item) error {
	var errs []error
	for _, item := range items {
		released := r.client.Eval(ctx, releaseScript, r.keys(item), hex.EncodeToString(c.owner[:]))
		errs = append(errs, released.Err())
	}
	if err := errors.Join(errs...); err != nil {
		return r.failed(ctx, err)
	}
	return nil
}

// Close implements [Store].
func (r *Redis) Close() error { return r.client.Close() }
