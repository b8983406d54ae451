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
