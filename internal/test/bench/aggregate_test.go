package bench

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// BenchmarkAggregate has a built Caddy verify and read a signed aggregate of
// 10,000 members. Like eduGAIN's, it has an element for every 80 bytes.
func BenchmarkAggregate(b *testing.B) {
	extensions := "<md:Extensions>" + strings.Repeat(`<p1:Name xml:lang="en">`+strings.Repeat("text ", 5)+"</p1:Name>\n", 80) + "</md:Extensions>"
	members := make([]string, 10_000)
	for i := range members {
		members[i] = st.Edit(st.Entity(fmt.Sprint("https://idp.example/", i), st.IdP(), st.Stranger()), "<md:IDPSSO", extensions+"<md:IDPSSO")
	}
	xml := st.Sign(st.Aggregate(numbered(30, ` xmlns:p%[1]d="urn:%[1]d"`), members...))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, xml) }))
	defer server.Close()
	fmt.Printf("\nan aggregate of %d MB\n", len(xml)/1e6)
	for _, from := range []string{"a file", "a URL"} {
		c, location := rig.NewPlain(b), server.URL
		if from == "a file" {
			location = c.Write("aggregate.xml", xml)
		}
		c.Configure(c.Site("federation "+location+" {\nsigned_by idp.pem\n}", newUpstream(b))).Start()
		st.Eventually(b, "the last member", func() bool {
			time.Sleep(100 * time.Millisecond)
			draft := st.Draft{Now: time.Now(), Issuer: fmt.Sprint("https://idp.example/", len(members)-1)}
			return rig.Post(b, c.Token(), rig.Grant(st.Sign(draft.XML()))).Body == token
		})
		fmt.Printf("  from %-6s %.1f s of a core, peak resident %.0f MiB, %.1f times its size\n", from, c.CPU().Seconds(), c.PeakMiB(), c.PeakMiB()*(1<<20)/float64(len(xml)))
		c.Kill()
	}
}
