package e2e

import (
	"net/http"
	"strings"
	"sync"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestAThousandOfTheLargestBodies(t *testing.T) {
	// Each is signed and then changed, so it is parsed and canonicalized whole.
	costly := func(content string) string {
		return rig.Grant(st.Edit(rig.Fresh(st.Draft{Attributes: st.Attribute("a", "x")}), ">x<", ">"+content+"<"))
	}
	large, small := costly(strings.Repeat(`<a b="" c="" d="">twenty bytes of..</a>`, 19900)), costly(strings.Repeat(`<a/>`, 11000))
	for name, bodies := range map[string][]string{"1 MiB": {large}, "64 KiB needs no place": {small}, "both": {large, small, small, small}} {
		t.Run(name, func(t *testing.T) {
			c, upstream := rig.NewPlain(t), rig.NewUpstream(t, nil)
			c.Configure(c.Site(rig.Issuer(), upstream.URL)).Start()
			statuses := map[int]int{}
			var mu sync.Mutex
			var callers sync.WaitGroup
			for i := range 1000 {
				callers.Go(func() {
					reply := rig.Post(t, c.Token(), bodies[i%len(bodies)])
					mu.Lock()
					defer mu.Unlock()
					statuses[reply.Status]++
				})
			}
			callers.Wait()
			t.Logf("bodies of %d bytes: %v, peak %.0f MiB", len(bodies[0]), statuses, c.PeakMiB())
			// A sender that is turned away in mid-body may see only a closed connection.
			if c.PeakMiB() >= 512 || statuses[http.StatusBadRequest] == 0 || statuses[0]+statuses[http.StatusBadRequest]+statuses[http.StatusServiceUnavailable] != 1000 {
				t.Error("too much memory, or the wrong answers")
			}
			rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{Attributes: st.Groups(3000)}))).Token(t)
		})
	}
}
