package replay

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

const skew = 2 * time.Minute

// entry expires five minutes past noon.
func entry(id string) Entry {
	return Entry{Issuer: st.Issuer, ID: id, Expires: st.Noon().Add(5 * time.Minute)}
}

func atNoon(ids ...string) *Claim {
	var entries []Entry
	for _, id := range ids {
		entries = append(entries, entry(id))
	}
	return NewClaim(st.Noon(), skew, entries...)
}

func closing[S Store](t testing.TB, store S) S {
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func newFile(t testing.TB) *File {
	return closing(t, NewFile(filepath.Join(t.TempDir(), "dir", "replay.db")))
}

func redisAt(t testing.TB, address string, replicas int) *Redis {
	return closing(t, NewRedis(redis.NewClient(&redis.Options{Addr: address, ContextTimeoutEnabled: true, PoolSize: 64}), "test:", replicas))
}

var everyStore = map[string]func(testing.TB) Store{
	"memory": func(testing.TB) Store { return NewMemory(2_000_000) },
	"file":   func(t testing.TB) Store { return newFile(t) },
	"redis":  func(t testing.TB) Store { return redisAt(t, st.Redis(t, st.FreePort(), "").Address(), 0) },
	"cluster": func(t testing.TB) Store {
		options := &redis.ClusterOptions{Addrs: []string{st.RedisCluster(t)[0].Address()}, ContextTimeoutEnabled: true}
		return closing(t, NewRedis(redis.NewClusterClient(options), "test:", 0))
	},
}

func wins(t testing.TB, store Store, c *Claim) *Claim {
	t.Helper()
	if err := store.Claim(t.Context(), c); err != nil {
		t.Fatal(err)
	}
	return c
}

func loses(t testing.TB, store Store, c *Claim, index int) (forgotten bool) {
	t.Helper()
	err := store.Claim(t.Context(), c)
	spent, ok := errors.AsType[*SpentError](err)
	if !ok || spent.Index != index {
		t.Fatalf("got %#v, want entry %d to be spent", err, index)
	}
	return spent.Forgotten
}

func TestEveryStore(t *testing.T) {
	for name, open := range everyStore {
		t.Run(name, func(t *testing.T) {
			store := open(t)
			st.Must(0, store.Check(t.Context()))
			for _, rule := range []struct {
				name string
				test func(*testing.T, Store)
			}{
				{"one claim", oneClaim}, {"both or neither", bothOrNeither}, {"release", ownReleaseOnly}, {"race", race}, {"time", nothingRevives},
				{"zero claim", zeroClaim},
			} {
				t.Run(rule.name, func(t *testing.T) { rule.test(t, store) })
			}
		})
	}
}

func oneClaim(t *testing.T, store Store) {
	wins(t, store, wins(t, store, atNoon("a")))
	loses(t, store, atNoon("a"), 0)
	later := st.Noon().Add(time.Hour)
	loses(t, store, NewClaim(st.Noon(), skew, Entry{st.Issuer, "a", later}), 0)
	for _, other := range []Entry{{"x", "a", later}, {"x", "yz", later}, {"xy", "z", later}} {
		wins(t, store, NewClaim(st.Noon(), skew, other))
	}
}

func zeroClaim(t *testing.T, store Store) {
	st.Equal(t, "a zero claim", store.Claim(t.Context(), &Claim{}), errZeroClaim)
	st.Equal(t, "a nil claim", store.Claim(t.Context(), nil), errZeroClaim)
}

func bothOrNeither(t *testing.T, store Store) {
	wins(t, store, atNoon("b", "b"))
	loses(t, store, atNoon("c", "b"), 1)
	loses(t, store, atNoon("b", "d"), 0)
	wins(t, store, atNoon("c", "d"))
	loses(t, store, atNoon("d"), 0)
}

func ownReleaseOnly(t *testing.T, store Store) {
	first, rival := wins(t, store, atNoon("e", "f")), atNoon("e")
	st.Must(0, store.Release(t.Context(), rival))
	loses(t, store, rival, 0)
	st.Must(0, store.Release(t.Context(), first))
	wins(t, store, rival)
	wins(t, store, atNoon("f"))
	st.Must(0, store.Release(t.Context(), first))
	loses(t, store, atNoon("e"), 0)
}

func race(t *testing.T, store Store) {
	for round := range 10 {
		var winners atomic.Int32
		var callers sync.WaitGroup
		for caller := range 64 {
			callers.Go(func() {
				if store.Claim(t.Context(), atNoon(fmt.Sprint("own ", round, caller), fmt.Sprint("shared ", round))) == nil {
					winners.Add(1)
				}
			})
		}
		if callers.Wait(); winners.Load() != 1 {
			t.Fatalf("%d winners", winners.Load())
		}
	}
}

// passTime lets a store sweep, as it would under traffic at that time.
func passTime(t *testing.T, store Store, now time.Time, skew time.Duration) {
	for i := range 20 {
		wins(t, store, NewClaim(now, skew, Entry{"traffic", fmt.Sprint(now, i), now.Add(time.Minute)}))
	}
}

func nothingRevives(t *testing.T, store Store) {
	wins(t, store, atNoon("g"))
	lastInstant := entry("g").Expires.Add(skew - time.Nanosecond)
	passTime(t, store, lastInstant, 0) // another site, with less skew
	loses(t, store, NewClaim(lastInstant, skew, entry("g")), 0)
	wins(t, store, NewClaim(lastInstant, skew, entry("late but unused")))

	anHourOn := st.Noon().Add(time.Hour)
	passTime(t, store, anHourOn, skew)
	if !loses(t, store, NewClaim(anHourOn, 2*time.Hour, entry("g")), 0) { // the skew is raised
		t.Error("it should have been swept")
	}
	loses(t, store, atNoon("g"), 0) // the clock is set back
}

func TestMemoryIsBounded(t *testing.T) {
	store := NewMemory(3)
	wins(t, store, atNoon("a", "b"))
	if err := store.Claim(t.Context(), atNoon("c", "d")); err == nil || errors.As(err, new(*SpentError)) {
		t.Fatalf("a full store says %v", err)
	}
	loses(t, store, atNoon("a"), 0)
	for i := range 5000 {
		st.Must(0, store.Release(t.Context(), wins(t, store, atNoon(fmt.Sprint(i)))))
	}
	if len(store.table.queue) > 1100 {
		t.Errorf("releases left %d in the queue", len(store.table.queue))
	}
	store.SetLimit(4)
	wins(t, store, atNoon("c", "d"))
	later := st.Noon().Add(time.Hour)
	wins(t, store, NewClaim(later, skew, Entry{"a", "b", later}))
	if len(store.table.records) != 1 {
		t.Errorf("%d entries are left", len(store.table.records))
	}
}

func TestAClockThatWasAhead(t *testing.T) {
	for _, name := range []string{"memory", "file"} {
		t.Run(name, func(t *testing.T) {
			store, ahead := everyStore[name](t), st.Noon().Add(24*time.Hour)
			wins(t, store, atNoon("used"))
			passTime(t, store, ahead, skew)
			passTime(t, store, ahead.Add(time.Hour), skew)
			horizon := ahead.Add(time.Minute)
			wrongUntil := func(now time.Time, id string) time.Time {
				claim := NewClaim(now, skew, Entry{st.Issuer, id, st.Noon().Add(5 * time.Minute)})
				spent, _ := errors.AsType[*SpentError](store.Claim(t.Context(), claim))
				return spent.WrongClockUntil.UTC()
			}
			st.Equal(t, "a new one", wrongUntil(st.Noon(), "new"), horizon)
			st.Equal(t, "a used one", wrongUntil(st.Noon(), "used"), horizon)
			st.Equal(t, "once the clock has caught up", wrongUntil(horizon, "used").IsZero(), true)
			wins(t, store, NewClaim(horizon, skew, Entry{st.Issuer, "new", horizon.Add(time.Second)}))
		})
	}
}
