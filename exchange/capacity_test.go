package exchange

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func padded(size int) string {
	body := grant() + "&pad="
	return body + strings.Repeat("a", size-len(body))
}

func TestMaxBody(t *testing.T) {
	for _, limit := range []int{4000, smallBody, smallBody + 1, 1 << 20} {
		b := newBench(t)
		if limit != 1<<20 {
			b.MaxBody = int64(limit)
		}
		for _, chunked := range []bool{false, true} {
			within, past := newRequest(st.Endpoint, padded(limit)), newRequest(st.Endpoint, padded(limit+1))
			if chunked {
				within.ContentLength, past.ContentLength = -1, -1
			} else {
				past.Body = io.NopCloser(iotest.ErrReader(errors.New("its length was known")))
			}
			equal(t, "Connection", b.do(within).accepted().Header().Get("Connection"), "")
			equal(t, "Connection", b.do(past).answered(http.StatusRequestEntityTooLarge, invalidRequest, bodyTooLarge).Header().Get("Connection"), "close")
		}
		equal(t, "free slots", b.x.capacity.free, newCapacity(int64(limit)).free)
	}
	broken, limited := newRequest(st.Endpoint, "a"), newRequest(st.Endpoint, grant())
	broken.Body, limited.Body = io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF)), http.MaxBytesReader(nil, limited.Body, 10)
	newBench(t).do(broken).refused(invalidRequest, badRequest)
	newBench(t).do(limited).answered(http.StatusRequestEntityTooLarge, invalidRequest, bodyTooLarge)
}

func TestTheExcessWaitsBrieflyThenGets503(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		room := b.exchange().capacity
		room.free = 0
		b.post(padded(smallBody+1)).answered(http.StatusServiceUnavailable, unavailable, overloaded)
		b.post(padded(smallBody)).accepted()

		served := make(chan string, 2)
		for _, name := range []string{"older", "newer"} {
			go func() { served <- fmt.Sprint(name, room.takeSlot(t.Context())) }()
			synctest.Wait()
		}
		room.returnSlot()
		equal(t, "turns", <-served+" "+<-served, "newertrue olderfalse")

		st.Must(0, room.verifyingLarge.Acquire(t.Context(), verifyingBytes))
		room.free = 1
		b.post(grantOf(signed(st.Draft{Attributes: st.Groups(1000)}))).answered(http.StatusServiceUnavailable, unavailable, overloaded)
		b.upstream = func(w http.ResponseWriter, r *http.Request) error {
			equal(t, "free slots while the answer is written", room.free, 1)
			return answering(http.StatusOK, usualJSON)(w, r)
		}
		b.post(padded(2 * smallBody)).accepted()
		b.post(strings.Repeat("a", 2*smallBody))

		st.Must(0, room.verifyingSmall.Acquire(t.Context(), verifyingBytes))
		b.post(grant()).answered(http.StatusServiceUnavailable, unavailable, overloaded)
		go func() {
			synctest.Wait()
			room.verifyingSmall.Release(verifyingBytes)
		}()
		b.post(grant()).accepted()
		equal(t, "all is given back", room.verifyingSmall.TryAcquire(verifyingBytes), true)
	})
}

// hanging is a KeySource whose refresh never ends.
type hanging struct{ source }

func (*hanging) Refresh(string) <-chan struct{} { return make(chan struct{}) }

func TestAHangingIdPHoldsARequestOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.issuer.Trust.Keys, b.issuer.Sources = nil, []KeySource{&hanging{source{outage: context.DeadlineExceeded}}}
		b.post(grant()).answered(http.StatusServiceUnavailable, unavailable, "keys_unavailable")
	})
}

func TestASlowSenderYieldsItsRoom(t *testing.T) {
	b := newBench(t)
	b.AllowPlainHTTP = true
	room := b.exchange().capacity
	room.free = 1
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _ = b.x.Serve(w, r, b.upstream) }))
	defer server.Close()
	send := func(body string, length int) func() int {
		conn := st.Must(new(net.Dialer).DialContext(t.Context(), "tcp", server.Listener.Addr().String()))
		st.Must(fmt.Fprintf(conn, "POST /oauth/token HTTP/1.1\r\nHost: a\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", formType, length, body))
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
	equal(t, "a sender that writes all before it reads", send(padded(12<<20), 12<<20)(), http.StatusRequestEntityTooLarge)
	stalled := send(padded(2*smallBody), 3*smallBody)
	st.Eventually(t, "the stalled sender to take the slot", func() bool {
		room.mu.Lock()
		defer room.mu.Unlock()
		return room.free == 0
	})
	equal(t, "a live sender", send(padded(2*smallBody), 2*smallBody)(), http.StatusOK)
	equal(t, "the stalled one", stalled(), http.StatusServiceUnavailable)
}
