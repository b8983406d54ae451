package bench

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

const (
	connections = 64
	token       = `{"access_token":"issued-token","token_type":"bearer","expires_in":300}`
)

func newUpstream(b *testing.B) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, token)
	}))
	b.Cleanup(server.Close)
	// Caddy keeps 32 idle connections by default, too few for 64 callers.
	return server.URL + " {\ntransport http {\nkeepalive_idle_conns_per_host 128\n}\n}"
}

func inParallel(workers, jobs int, do func(job int)) {
	var next atomic.Int64
	var all sync.WaitGroup
	for range workers {
		all.Go(func() {
			for job := int(next.Add(1)) - 1; job < jobs; job = int(next.Add(1)) - 1 {
				do(job)
			}
		})
	}
	all.Wait()
}

// drive sends each body once and checks each reply. It returns requests a second and the sorted delays.
func drive(b *testing.B, address string, bodies []string) (float64, []time.Duration) {
	delays, start := make([]time.Duration, len(bodies)), time.Now()
	inParallel(connections, len(bodies), func(i int) {
		sent := time.Now()
		if reply := rig.Post(b, address, bodies[i]); reply.Body != token && !b.Failed() {
			b.Errorf("got %d %s", reply.Status, reply.Body)
		}
		delays[i] = time.Since(sent)
	})
	rate := float64(len(bodies)) / time.Since(start).Seconds()
	slices.Sort(delays)
	return rate, delays
}

// grant has a new assertion of 4 KB with typed values. It is signed in canonical
// form, and then its declarations are moved to the root.
func grant(by *st.Identity, lifetime time.Duration) string {
	draft := st.Draft{Now: time.Now(), Lifetime: lifetime, Attributes: st.Typed(st.Groups(6), st.XSI)}
	signed := strings.ReplaceAll(st.Signing{By: by, Canonical: true}.Sign(draft.XML()), st.XSI, "")
	return rig.Grant(st.Edit(signed, " ID=", st.XS+st.XSI+" ID="))
}

// BenchmarkLoad alternates each set-up with a site of the same Caddy that only
// proxies, and prints the median of the rounds.
func BenchmarkLoad(b *testing.B) {
	const rounds, warmUp, each = 7, 1000, 4000
	bodies := make([]string, warmUp+rounds*each)
	inParallel(4, len(bodies), func(i int) {
		bodies[i] = grant(st.IdP(), time.Hour)
	})
	upstream, redis := newUpstream(b), st.Redis(b, st.FreePort(), "")
	var many strings.Builder
	for i := range 9999 {
		fmt.Fprintf(&many, "issuer urn:idp:%d {\ncertificate idp.pem\nsubjects *\n}\n", i)
	}
	fmt.Printf("\n%-28s %9s %9s %6s %8s %8s %9s\n", "set-up", "a second", "plain", "ratio", "p50", "p99", "peak")
	measure := func(name, options, path string, repeats int) {
		c, plainSite := rig.NewPlain(b), fmt.Sprintf("http://127.0.0.1:%d", st.FreePort())
		c.Configure(c.Site(rig.Issuer("subjects *")+options, upstream) + plainSite + " {\nreverse_proxy " + upstream + "\n}").Start()
		defer c.Kill()
		drive(b, plainSite+path, bodies[:warmUp])
		drive(b, c.URL+path, bodies[:warmUp])
		var rates, plains, ratios []float64
		var delays []time.Duration
		for round := range rounds * repeats {
			batch := bodies[warmUp+round%rounds*each:][:each]
			plain, _ := drive(b, plainSite+path, batch)
			rate, more := drive(b, c.URL+path, batch)
			rates, plains, ratios, delays = append(rates, rate), append(plains, plain), append(ratios, rate/plain), append(delays, more...)
		}
		slices.Sort(delays)
		fmt.Printf("%-28s %9.0f %9.0f %6.2f %8s %8s %5.0f MiB\n", name, median(rates), median(plains), median(ratios),
			delays[len(delays)/2].Round(100*time.Microsecond), delays[len(delays)*99/100].Round(100*time.Microsecond), c.PeakMiB())
	}
	for _, mode := range []string{"headers", "jwt_bearer"} {
		for name, store := range []string{"file", "memory", "redis redis://" + redis.Address() + " {\nprefix " + mode + "\n}"} {
			measure(mode+", "+[]string{"file", "memory", "redis"}[name], "forward "+mode+"\nreplay "+store, "/oauth/token", 1)
		}
	}
	measure("headers, file, 10000 issuers", many.String(), "/oauth/token", 1)
	measure("not the token endpoint", "", "/other", 5)
}

// BenchmarkSoak keeps Caddy at full load for ten minutes in all, and prints the
// heap's highest reading in each. The sender signs each batch first, while Caddy
// rests, and with a short key: 2048 bits would take it longer than the load.
func BenchmarkSoak(b *testing.B) {
	const batch = 10_000
	c, key := rig.NewPlain(b), st.RSA(1024)
	c.Write("idp.pem", key.PEM())
	c.Configure(c.Site(rig.Issuer("accept rsa_1024")+"clock_skew 10s", newUpstream(b))).Start()
	heap := regexp.MustCompile(`\ngo_memstats_heap_inuse_bytes (\S+)`)
	for minute := range 10 {
		highest, sent, loaded := 0.0, 0, 0.0
		for ; loaded < 60; sent += batch {
			bodies := make([]string, batch)
			inParallel(4, batch, func(i int) { bodies[i] = grant(key, time.Minute) })
			rate, _ := drive(b, c.Token(), bodies)
			loaded += batch / rate
			highest = max(highest, st.Must(strconv.ParseFloat(heap.FindStringSubmatch(c.Admin("/metrics"))[1], 64)))
		}
		fmt.Printf("minute %2d: %.0f a second, heap %.0f MiB, peak resident %.0f MiB\n", minute+1, float64(sent)/loaded, highest/(1<<20), c.PeakMiB())
	}
}
