package e2e

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// paced gives 8 KB at a time, with a pause before each.
type paced struct {
	io.Reader
	pause time.Duration
}

func (p paced) Read(buffer []byte) (int, error) {
	time.Sleep(p.pause)
	return p.Reader.Read(buffer[:min(len(buffer), 8000)])
}

func TestHonestUploadsAllSucceed(t *testing.T) {
	c, upstream := rig.NewPlain(t), rig.NewUpstream(t, nil)
	site, clients := overTLS(c, "", expand("BLOCK reverse_proxy UP", upstream.URL, ""))
	for _, crowd := range []struct {
		name, protocol string
		count, size    int
		pause          time.Duration
	}{
		{"slow ones on their own connections", "HTTP/1.1", 60, 150 << 10, 120 * time.Millisecond},
		{"fast ones on one connection", "HTTP/2.0", 40, 150 << 10, 0},
		{"the largest on one connection", "HTTP/2.0", 40, 1 << 20, 0},
	} {
		for kind, form := range map[string]func() string{"grants": fresh, "no SAML": func() string { return "grant_type=password" }} {
			t.Run(crowd.name+", "+kind, func(t *testing.T) {
				client := clients[crowd.protocol]
				rig.Send(t.Context(), client, "GET", site, "").Token(t) // so that HTTP/2 has its one connection
				var senders sync.WaitGroup
				for range crowd.count {
					body := form() + "&pad="
					body += strings.Repeat("a", crowd.size-len(body))
					request := st.Must(http.NewRequestWithContext(t.Context(), "POST", site+"/oauth/token", paced{strings.NewReader(body), crowd.pause}))
					request.ContentLength = int64(len(body))
					request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
					senders.Go(func() {
						response, err := client.Do(request)
						if err != nil {
							t.Error(err)
							return
						}
						st.Equal(t, "answer", response.Proto+" "+response.Status, crowd.protocol+" 200 OK")
						_ = response.Body.Close()
					})
				}
				senders.Wait()
			})
		}
	}
}
