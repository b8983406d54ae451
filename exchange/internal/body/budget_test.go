package body

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// sender is a connection on which a body arrives: a burst, then at a steady rate.
type sender struct {
	http.ResponseWriter
	size, burst, perSecond int

	sent    int
	cutOff  chan struct{}
	cutOnce sync.Once
}

func (s *sender) SetReadDeadline(deadline time.Time) error {
	if !deadline.IsZero() {
		s.cutOnce.Do(func() { close(s.cutOff) })
	}
	return nil
}

func (s *sender) Read(p []byte) (int, error) {
	if s.sent == s.size {
		return 0, io.EOF
	}
	n := min(len(p), s.size-s.sent)
	if s.sent >= s.burst {
		n = min(n, 1024)
		select {
		case <-s.cutOff:
			return 0, os.ErrDeadlineExceeded
		case <-time.After(time.Duration(n) * time.Second / time.Duration(s.perSecond)):
		}
	}
	s.sent += n
	return n, nil
}

// crowd is senders of one kind, who all begin after a delay.
type crowd struct {
	count, size, burst, perSecond int
	delay                         time.Duration
	served                        [2]int // at least, at most
}

func TestWhoIsServed(t *testing.T) {
	const largest, fast, trickle = 1 << 20, 10 << 20, 1 << 10
	for _, c := range []struct {
		name   string
		shared int64 // of the budget's 48 MiB
		crowds []crowd
	}{
		{"many slow and honest senders", sharedBytes, []crowd{{count: 200, size: 150 << 10, perSecond: 30 << 10, served: [2]int{200, 200}}}},
		{"fast senders of three times the budget", sharedBytes, []crowd{{count: 150, size: largest, perSecond: fast, served: [2]int{150, 150}}}},
		{"tricklers while nobody waits", sharedBytes, []crowd{{count: 30, size: largest, burst: largest - 64<<10, perSecond: trickle, served: [2]int{30, 30}}}},
		{"tricklers who announce much and send little", sharedBytes, []crowd{
			{count: 100, size: largest, burst: 2 * Small, perSecond: 8 * trickle, served: [2]int{0, 100}},
			{count: 20, size: largest, perSecond: fast, delay: time.Millisecond, served: [2]int{20, 20}},
		}},
		{"tricklers who have just filled the budget", sharedBytes, []crowd{
			{count: 51, size: largest, burst: largest - 64<<10, perSecond: trickle, served: [2]int{0, 50}},
			{count: 20, size: largest, perSecond: fast, delay: time.Millisecond, served: [2]int{20, 20}},
		}},
		{"senders just above the minimum rate while others wait", 0, []crowd{
			{count: 51, size: largest, burst: largest - 128<<10, perSecond: step + 1<<10, served: [2]int{51, 51}},
			{count: 20, size: largest, perSecond: fast, delay: time.Millisecond, served: [2]int{0, 0}},
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				bodies, served := NewReader(largest), make([]int, len(c.crowds))
				bodies.budget.shared = c.shared
				var mu sync.Mutex
				var senders sync.WaitGroup
				for i, crowd := range c.crowds {
					for range crowd.count {
						senders.Go(func() {
							time.Sleep(crowd.delay)
							s := &sender{ResponseWriter: httptest.NewRecorder(), size: crowd.size, burst: crowd.burst, perSecond: crowd.perSecond, cutOff: make(chan struct{})}
							body, refused := bodies.Read(s, &http.Request{Body: io.NopCloser(s), ContentLength: int64(s.size)})
							mu.Lock()
							defer mu.Unlock()
							st.Equal(t, "within the budget", bodies.budget.held.Load() <= bodies.budget.total, true)
							if body.Release(); refused == nil && len(body.Text) == s.size {
								served[i]++
							}
						})
					}
				}
				senders.Wait()
				for i, crowd := range c.crowds {
					if served[i] < crowd.served[0] || served[i] > crowd.served[1] {
						t.Errorf("%d of crowd %d were served, want %v", served[i], i, crowd.served)
					}
				}
				st.Equal(t, "held at the end", bodies.budget.held.Load(), 0)
			})
		})
	}
}

func TestASlowSenderYieldsItsRoom(t *testing.T) {
	bodies := NewReader(1 << 20)
	bodies.budget.shared, bodies.budget.total = 0, 2*Small
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, refused := bodies.Read(w, r)
		if body.Release(); refused != nil {
			w.WriteHeader(answer.Status(refused))
		}
	}))
	defer server.Close()
	send := func(sent, announced int) func() int {
		conn := st.Must(new(net.Dialer).DialContext(t.Context(), "tcp", server.Listener.Addr().String()))
		st.Must(fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n\r\n%s", announced, strings.Repeat("a", sent)))
		return func() int {
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			if err != nil {
				t.Fatal(err)
			}
			_ = response.Body.Close()
			_ = conn.Close()
			return response.StatusCode
		}
	}
	st.Equal(t, "a sender that writes all before it reads", send(12<<20, 12<<20)(), http.StatusRequestEntityTooLarge)
	stalled := send(2*Small, 3*Small)
	st.Eventually(t, "the stalled sender to take the room", func() bool { return bodies.budget.held.Load() > 0 })
	st.Equal(t, "a live sender", send(2*Small, 2*Small)(), http.StatusOK)
	st.Equal(t, "the stalled one", stalled(), http.StatusServiceUnavailable)
	st.Equal(t, "held", bodies.budget.held.Load(), 0)
}
