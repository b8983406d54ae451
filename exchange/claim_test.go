package exchange_test

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func TestOnlyAGoodRequestSpends(t *testing.T) {
	xml, client := xt.Signed(st.Draft{ID: "_a"}), xt.Client()
	grant := xt.GrantOf(xml)
	for _, c := range []struct {
		name          string
		before, body  string // before is accepted first, unless it is empty
		code          oauth.Code
		reason        validate.Reason
		stillAccepted string
	}{
		{"a forgery", "", xt.GrantOf(st.Edit(xml, "alice", "admin")) + "&" + client, oauth.InvalidGrant, validate.BadSignature, grant + "&" + client},
		{"a refusal by policy", "", grant + "&scope=write&" + client, oauth.InvalidScope, oauth.ScopeNotGranted, grant + "&" + client},
		{"a spent grant in other bytes", grant, xt.GrantOf(xml+" ") + "&" + client, oauth.InvalidGrant, oauth.Replayed, xt.CredentialsGrant + client},
		{"a new grant with a spent ID", grant, xt.GrantOf(xt.Signed(st.Draft{ID: "_a", Subject: "bob"})), oauth.InvalidGrant, oauth.Replayed, xt.Grant()},
		{"a spent client assertion", xt.CredentialsGrant + client, grant + "&" + client, oauth.InvalidClient, oauth.Replayed, grant},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Issuer.Policy.Scopes = []string{"read"}
			if c.before != "" {
				s.Post(c.before).Accepted()
			}
			s.Post(c.body).Refused(c.code, c.reason)
			s.Post(c.stillAccepted).Accepted()
		})
	}
}

func TestTheClaimOutlastsEveryConfirmation(t *testing.T) {
	s, now := xt.New(t), st.Noon()
	s.Now = func() time.Time { return now }
	window := func(from, until time.Duration) string {
		return st.Confirmation("", `NotBefore="`+st.Stamp(now.Add(from))+`" NotOnOrAfter="`+st.Stamp(now.Add(until))+`" Recipient="`+st.Endpoint+`"`)
	}
	body := xt.GrantOf(xt.Signed(st.Draft{Lifetime: time.Hour, Confirmations: window(0, time.Minute) + window(50*time.Minute, time.Hour)}))
	s.Post(body).Accepted()
	now = now.Add(61 * time.Minute)
	st.Contains(t, s.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed).Record.Detail, "used before")
}

func TestAcceptReuse(t *testing.T) {
	t.Run("not against OneTimeUse", func(t *testing.T) {
		s, once := xt.New(t), xt.GrantOf(xt.Signed(st.Draft{Conditions: "<saml:OneTimeUse/>"}))
		s.Issuer.AcceptReuse = true
		s.Post(once).Accepted()
		s.Post(once).Refused(oauth.InvalidGrant, oauth.Replayed)
	})
	t.Run("needs no store", func(t *testing.T) {
		s, again := xt.New(t), xt.Grant()
		s.Issuer.AcceptReuse, s.Replay = true, nil
		s.Post(again).Accepted()
		s.Post(again).Accepted()
		s.Upstream = xt.Answering(http.StatusBadRequest, "")
		st.Equal(t, "status", s.Post(again).Code, http.StatusBadRequest)
	})
}

// flaky is a store that takes claims but may answer too late, or not release.
type flaky struct {
	replay.Store
	late, stuck atomic.Bool
	releases    atomic.Int32
}

func (f *flaky) Claim(ctx context.Context, c *replay.Claim) error {
	err := f.Store.Claim(ctx, c)
	if f.late.Load() {
		<-ctx.Done()
		return ctx.Err()
	}
	return err
}

func (f *flaky) Release(ctx context.Context, c *replay.Claim) error {
	defer f.releases.Add(1)
	if f.stuck.Load() || ctx.Err() != nil {
		return errors.New("stuck")
	}
	return f.Store.Release(ctx, c)
}

func withFlakyStore(t *testing.T) (*xt.Sidecar, *flaky) {
	s := xt.New(t)
	store := &flaky{Store: s.Replay}
	s.Replay, s.ReplayTimeout = store, 50*time.Millisecond
	return s, store
}

func TestAStoreThatFails(t *testing.T) {
	body := xt.Grant()
	t.Run("to answer in time", func(t *testing.T) {
		s, store := withFlakyStore(t)
		store.late.Store(true)
		st.Equal(t, "counted", s.Post(body).Unavailable(oauth.ReplayUnavailable).Record.StoreFailed, true)
		st.Equal(t, "no SAML", s.Post("grant_type=password").Code, http.StatusOK)
		store.late.Store(false)
		s.Post(body).Accepted()
	})
	t.Run("to release", func(t *testing.T) {
		s, store := withFlakyStore(t)
		store.stuck.Store(true)
		s.Upstream = xt.Answering(http.StatusBadRequest, "")
		if record := s.Post(body).Record; record.Released || !record.StoreFailed || len(record.Notes) != 1 {
			t.Errorf("%+v", record)
		}
		s.Post(body).Unavailable(oauth.ReplayUnavailable)
		store.stuck.Store(false)
		s.Upstream = xt.Answering(http.StatusOK, xt.UsualJSON)
		s.Post(body).Accepted()
		s.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
	})
}

func TestAClaimIsUndoneAfterAStall(t *testing.T) {
	body := xt.Grant()
	// stalled has answered three tries with a 503. otherNode shares its store.
	stalled := func(t *testing.T) (s, otherNode *xt.Sidecar, store *flaky) {
		s, store = withFlakyStore(t)
		otherNode = xt.New(t)
		otherNode.Replay = store.Store
		store.late.Store(true)
		store.stuck.Store(true)
		for range 3 {
			s.Post(body).Unavailable(oauth.ReplayUnavailable)
		}
		time.Sleep(time.Minute)
		store.late.Store(false)
		return s, otherNode, store
	}
	run := func(name string, test func(*testing.T)) {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				test(t)
				time.Sleep(time.Hour) // synctest fails if the undoing goes on for ever
			})
		})
	}
	run("at once for this node, and only that claim", func(t *testing.T) {
		s, otherNode, store := stalled(t)
		store.stuck.Store(false)
		s.Post(body).Accepted()
		s.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
		time.Sleep(time.Minute)
		otherNode.Post(body).Refused(oauth.InvalidGrant, oauth.Replayed)
	})
	run("within Retry-After for another", func(t *testing.T) {
		_, otherNode, store := stalled(t)
		store.stuck.Store(false)
		time.Sleep(time.Second)
		otherNode.Post(body).Accepted()
	})
	run("also if the claim arrives after the first release", func(t *testing.T) {
		s, store := withFlakyStore(t)
		s.Replay = delayed{store}
		s.Post(body).Unavailable(oauth.ReplayUnavailable)
		time.Sleep(2 * time.Second)
		otherNode := xt.New(t)
		otherNode.Replay = store.Store
		otherNode.Post(body).Accepted()
	})
	run("but not for ever", func(t *testing.T) {
		_, _, store := stalled(t)
		time.Sleep(time.Hour)
		tried := store.releases.Load()
		time.Sleep(time.Hour)
		st.Equal(t, "further tries", store.releases.Load(), tried)
	})
}

// delayed is a store that a claim reaches only after its sender has given up.
type delayed struct{ replay.Store }

func (d delayed) Claim(ctx context.Context, c *replay.Claim) error {
	<-ctx.Done()
	time.AfterFunc(700*time.Millisecond, func() { _ = d.Store.Claim(ctx, c) })
	return ctx.Err()
}
