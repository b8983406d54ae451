package form

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestTheNewestWaiterIsServedFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		full, served := &room{}, make(chan string, 2)
		for _, name := range []string{"older", "newer"} {
			go func() { served <- fmt.Sprint(name, full.takeSlot(t.Context())) }()
			synctest.Wait()
		}
		full.returnSlot()
		st.Equal(t, "turns", <-served+" "+<-served, "newertrue olderfalse")
	})
}

func TestASlowSenderYieldsItsRoom(t *testing.T) {
	bodies := NewBodyReader(1 << 20)
	bodies.room.free = 1
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, refused := bodies.Read(w, r)
		if body.Release(); refused != nil {
			w.WriteHeader(refused.Status())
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
	free := func() int {
		bodies.room.mu.Lock()
		defer bodies.room.mu.Unlock()
		return bodies.room.free
	}
	st.Equal(t, "a sender that writes all before it reads", send(12<<20, 12<<20)(), http.StatusRequestEntityTooLarge)
	stalled := send(2*SmallBody, 3*SmallBody)
	st.Eventually(t, "the stalled sender to take the slot", func() bool { return free() == 0 })
	st.Equal(t, "a live sender", send(2*SmallBody, 2*SmallBody)(), http.StatusOK)
	st.Equal(t, "the stalled one", stalled(), http.StatusServiceUnavailable)
	st.Equal(t, "free slots", free(), 1)
}
