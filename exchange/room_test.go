package exchange_test

import (
	"testing"
	"testing/synctest"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestVerifyingWaitsBrieflyForRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := xt.New(t)
		small, large := s.Exchange().VerifyingRoom()

		st.Must(0, large.Acquire(t.Context(), exchange.VerifyingBytes))
		s.Post(xt.GrantOf(xt.Signed(st.Draft{Attributes: st.Groups(1000)}))).Unavailable(oauth.Overloaded)
		s.Post(xt.Padded(2 * body.Small)).Accepted() // its assertion is small

		st.Must(0, small.Acquire(t.Context(), exchange.VerifyingBytes))
		s.Post(xt.Grant()).Unavailable(oauth.Overloaded)
		go func() {
			synctest.Wait()
			small.Release(exchange.VerifyingBytes)
		}()
		s.Post(xt.Grant()).Accepted()
		st.Equal(t, "all is given back", small.TryAcquire(exchange.VerifyingBytes), true)
	})
}
