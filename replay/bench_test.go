package replay

import (
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func bytesInUse(b *testing.B, store Store) float64 {
	switch store := store.(type) {
	case *File:
		size, _ := inUse(b, store)
		return float64(size)
	case *Redis:
		info := st.Must(store.client.Do(b.Context(), "MEMORY", "STATS").Result()).(map[any]any)
		return st.Must(strconv.ParseFloat(fmt.Sprint(info["total.allocated"]), 64))
	}
	runtime.GC()
	runtime.GC() // which empties the pools too
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkClaim has 64 callers claim in a store of 100,000 live entries, and
// then of 1,000,000. Run it with -benchtime 1x.
func BenchmarkClaim(b *testing.B) {
	const measured = 40_000
	for _, name := range []string{"memory", "file", "redis"} {
		b.Run(name, func(b *testing.B) {
			store := everyStore[name](b)
			empty, filled := bytesInUse(b, store), 0
			var costs []float64
			for _, live := range []int{100_000, 1_000_000} {
				fill(b, store, filled, live-measured/2, st.Noon())
				filled = live + measured/2
				start := time.Now()
				fill(b, store, live-measured/2, filled, st.Noon())
				costs = append(costs, time.Since(start).Seconds()/measured)
				b.ReportMetric(1/costs[len(costs)-1], fmt.Sprintf("claims/s@%d", live))
				b.ReportMetric((bytesInUse(b, store)-empty)/float64(filled), fmt.Sprintf("bytes/entry@%d", live))
			}
			b.ReportMetric(costs[1]/costs[0], "cost-ratio")
			b.ReportMetric(0, "ns/op")
			runtime.KeepAlive(store)
		})
	}
}

// BenchmarkOneClaim has one caller make a new claim each second, so that the
// store soon sweeps as many entries as it takes.
func BenchmarkOneClaim(b *testing.B) {
	for _, name := range []string{"memory", "file"} {
		b.Run(name, func(b *testing.B) {
			store := everyStore[name](b)
			st.Must(0, store.Check(b.Context()))
			now := st.Noon()
			b.ReportAllocs()
			for b.Loop() {
				now = now.Add(time.Second)
				id := strconv.FormatInt(now.Unix(), 10)
				claim := NewClaim(now, skew, Entry{Issuer: st.Issuer, ID: id, Expires: now.Add(5 * time.Minute)})
				st.Must(0, store.Claim(b.Context(), claim))
			}
		})
	}
}

// BenchmarkAfterABurst opens a file with a million expired claims, and then makes claims
// one by one. It compares their commits with those of a new file. Run it with -benchtime 1x.
func BenchmarkAfterABurst(b *testing.B) {
	const commits = 200
	later := st.Noon().Add(time.Hour)
	claim := func(store Store, id int) {
		wins(b, store, NewClaim(later, skew, Entry{"later", strconv.Itoa(id), later.Add(time.Minute)}))
	}
	bytesPerCommit := func(store *File) float64 {
		claim(store, -1)
		before := store.db.Stats().TxStats
		for id := range commits {
			claim(store, id)
		}
		after := store.db.Stats().TxStats
		return float64(after.GetPageAlloc()-before.GetPageAlloc()) / commits
	}
	store := closing(b, NewFile(burst(b, 1_000_000)))
	heap, start := bytesInUse(b, nil), time.Now()
	claim(store, -2)
	b.ReportMetric(float64(time.Since(start).Milliseconds()), "ms-to-open")
	b.ReportMetric((bytesInUse(b, nil)-heap)/(1<<20), "MiB-kept")
	b.ReportMetric(bytesPerCommit(store)/bytesPerCommit(newFile(b)), "commit-size-ratio")
	b.ReportMetric(0, "ns/op")
}
