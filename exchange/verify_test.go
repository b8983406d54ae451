package exchange_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// source is a KeySource whose next refresh brings the keys in later.
type source struct {
	now, later map[string][]validate.Key
	outage     error
	refreshes  int
}

func (s *source) Keys(id string, _ time.Time) ([]validate.Key, error) {
	if keys := s.now[id]; keys != nil || s.outage != nil {
		return keys, s.outage
	}
	return nil, validate.ErrUnknownIssuer
}

func (s *source) Refresh(string) <-chan struct{} {
	if s.refreshes++; s.later == nil {
		return nil
	}
	s.now, s.later, s.outage = s.later, nil, nil
	done := make(chan struct{})
	close(done)
	return done
}

func unreachable() *source { return &source{outage: errors.New("no copy")} }

func onlyKeyOf(who *st.Identity) map[string][]validate.Key {
	return map[string][]validate.Key{st.Issuer: xt.KeysOf(who)}
}

func grantBy(who *st.Identity) string { return xt.GrantOf(st.Signing{By: who}.Sign(st.Draft{}.XML())) }

func keyedBy(t *testing.T, keys exchange.KeySource) *xt.Sidecar {
	s := xt.New(t)
	s.Issuer.Trust.Keys, s.Issuer.Sources = nil, []exchange.KeySource{keys}
	return s
}

func TestKeysThatChange(t *testing.T) {
	t.Run("an outage is that issuer's alone", func(t *testing.T) {
		s := keyedBy(t, unreachable())
		s.Post(grantBy(st.IdP())).Unavailable(validate.KeysUnavailable)
		s.Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: "urn:x"}))).Refused(oauth.InvalidGrant, validate.UnknownIssuer)
	})
	t.Run("a request fetches the first copy", func(t *testing.T) {
		keys := unreachable()
		keys.later = onlyKeyOf(st.IdP())
		keyedBy(t, keys).Post(grantBy(st.IdP())).Accepted()
	})
	t.Run("a request fetches a new key, and the old one goes", func(t *testing.T) {
		s := keyedBy(t, &source{now: onlyKeyOf(st.IdP()), later: onlyKeyOf(st.Stranger())})
		s.Post(grantBy(st.Stranger())).Accepted()
		s.Post(grantBy(st.IdP())).Refused(oauth.InvalidGrant, validate.UnknownKey)
	})
	t.Run("a known key causes no refresh", func(t *testing.T) {
		keys := &source{now: onlyKeyOf(st.IdP())}
		s := keyedBy(t, keys)
		s.Post(grantBy(st.IdP())).Accepted()
		s.Post(xt.GrantOf(st.Sign(st.Draft{Endpoint: "urn:x"}.XML()))).Refused(oauth.InvalidGrant, validate.WrongAudience)
		st.Equal(t, "refreshes", keys.refreshes, 0)
	})
	t.Run("other keys serve while one source is down", func(t *testing.T) {
		s := xt.New(t)
		s.Issuer.Sources = []exchange.KeySource{unreachable(), &source{now: onlyKeyOf(st.Stranger())}}
		s.Post(xt.Grant()).Accepted()
		s.Post(grantBy(st.Stranger())).Accepted()
	})
}

// hanging is a KeySource whose refresh never ends.
type hanging struct{ *source }

func (hanging) Refresh(string) <-chan struct{} { return make(chan struct{}) }

func TestAHangingIdPHoldsARequestOnlyBriefly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keyedBy(t, hanging{unreachable()}).Post(xt.Grant()).Unavailable(validate.KeysUnavailable)
	})
}

func TestANearMissOfAnIssuerIsNamed(t *testing.T) {
	st.Contains(t, xt.New(t).Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: st.Issuer + "/"}))).Record.Detail, "only by a trailing slash")
	st.Contains(t, xt.New(t).Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: st.Issuer + "/te/policy"}))).Record.Detail, "differs from the entityID in its metadata")
}

func federationOf(keys exchange.KeySource) *exchange.Federation {
	return &exchange.Federation{Name: "fed", Member: exchange.Issuer{Sources: []exchange.KeySource{keys}}}
}

func TestFederation(t *testing.T) {
	members := &source{now: onlyKeyOf(st.IdP())}
	for _, id := range []string{"urn:a", "urn:b", "urn:c", "urn:a!x"} {
		members.now[id] = xt.MACKeys()
	}
	recovering := unreachable()
	recovering.later = map[string][]validate.Key{"urn:d": xt.MACKeys()}
	narrow := federationOf(members)
	narrow.Only, narrow.Member.Policy = []string{"urn:a", "urn:b"}, exchange.Policy{Subjects: []string{"*a!u*", "guest"}, SubjectPrefix: "p:"}
	all, limited := []*exchange.Federation{federationOf(members)}, []*exchange.Federation{narrow}
	after := func(first *source) []*exchange.Federation {
		return append([]*exchange.Federation{federationOf(first)}, all...)
	}
	for _, c := range []struct {
		name            string
		federations     []*exchange.Federation
		issuer, subject string
		wantSubject     string
		wantReason      validate.Reason
	}{
		{"a member's subject is qualified", all, "urn:a", "x!y", "urn:a!x!y", ""},
		{"a member with ! in its ID", all, "urn:a!x", "y", "", validate.UnknownIssuer},
		{"not a member", all, "urn:d", "y", "", validate.UnknownIssuer},
		{"an issuer's own block wins", all, st.Issuer, "y", "y", ""},

		{"a member, while an earlier federation is down", after(unreachable()), "urn:a", "y", "", validate.KeysUnavailable},
		{"anyone else, while one is down", after(unreachable()), "urn:d", "y", "", validate.KeysUnavailable},
		{"a request brings a federation back", after(recovering), "urn:d", "y", "urn:d!y", ""},

		{"a member outside only", limited, "urn:c", "guest", "", validate.UnknownIssuer},
		{"a pattern for both parts, and a prefix", limited, "urn:a", "user", "p:urn:a!user", ""},
		{"a pattern for the subject alone", limited, "urn:b", "guest", "p:urn:b!guest", ""},
		{"another member's pattern", limited, "urn:b", "user", "", oauth.SubjectNotAllowed},
		{"a subject that poses as an entity ID", limited, "urn:b", "a!user", "", oauth.SubjectNotAllowed},
		{"the right member, another subject", limited, "urn:a", "other", "", oauth.SubjectNotAllowed},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := xt.New(t)
			s.Federations = c.federations
			switch got := s.Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: c.issuer, Subject: c.subject}))); c.wantReason {
			case "":
				st.Equal(t, "header", got.Accepted().Sent.Header.Get("X-Saml-Subject"), c.wantSubject)
				st.Equal(t, "record", got.Record.Subject, c.wantSubject)
				st.Equal(t, "named for the federation", got.Record.Configured == "fed", c.issuer != st.Issuer)
			case validate.KeysUnavailable:
				got.Unavailable(c.wantReason)
			default:
				got.Refused(oauth.InvalidGrant, c.wantReason)
			}
		})
	}
}

func TestAnEarlierFederationIsAskedFirst(t *testing.T) {
	const id = "urn:a"
	// onDemand knows nothing until it is asked, and then has these keys.
	onDemand := func(keys []validate.Key) *exchange.Federation {
		return federationOf(&source{outage: exchange.ErrNewEntity, later: map[string][]validate.Key{id: keys}})
	}
	aggregate := federationOf(&source{now: map[string][]validate.Key{id: xt.MACKeys()}})
	silent := func(only ...string) *exchange.Federation {
		federation := federationOf(&source{outage: exchange.ErrNewEntity})
		federation.Only = only
		return federation
	}
	post := func(t *testing.T, federations ...*exchange.Federation) *xt.Result {
		s := xt.New(t)
		s.Federations = federations
		return s.Post(xt.GrantOf(xt.Signed(st.Draft{Issuer: id})))
	}
	t.Run("it has other keys", func(t *testing.T) {
		post(t, onDemand(xt.KeysOf(st.IdP())), aggregate).Refused(oauth.InvalidGrant, validate.BadSignature)
	})
	t.Run("it says no", func(t *testing.T) { post(t, onDemand(nil), aggregate).Accepted() })
	t.Run("two say no, one after the other", func(t *testing.T) { post(t, onDemand(nil), onDemand(nil), onDemand(xt.MACKeys())).Accepted() })
	t.Run("its only excludes the entity", func(t *testing.T) { post(t, silent("urn:b"), aggregate).Accepted() })
	for _, c := range []struct {
		name        string
		federations []*exchange.Federation
		blamed      string
	}{
		{"a name that anyone could invent", []*exchange.Federation{silent()}, ""},
		{"a later federation's member", []*exchange.Federation{silent(), aggregate}, "fed"},
		{"an entity of its only", []*exchange.Federation{silent(id)}, "fed"},
		{"an aggregate with no copy", []*exchange.Federation{federationOf(unreachable())}, "fed"},
	} {
		t.Run("no answer about "+c.name, func(t *testing.T) {
			st.Equal(t, "blamed", post(t, c.federations...).Unavailable(validate.KeysUnavailable).Record.Configured, c.blamed)
		})
	}
}

func TestLenienciesAreEachIssuersOwn(t *testing.T) {
	response := func(issuer string) string { return xt.GrantOf(st.Response(xt.Signed(st.Draft{Issuer: issuer}))) }
	cbc := xt.GrantOf(st.Encryption{Cipher: st.XMLEnc + "aes128-cbc"}.Encrypt("EncryptedAssertion", "x"))
	t.Run("when no issuer has them", func(t *testing.T) {
		xt.New(t).Post(response("urn:lax")).Refused(oauth.InvalidGrant, validate.ResponseNotAccepted)
		xt.New(t).Post(cbc).Refused(oauth.InvalidGrant, validate.UnsupportedEncryption)
	})
	t.Run("when one has them", func(t *testing.T) {
		s := xt.New(t)
		s.Issuers = []*exchange.Issuer{{EntityID: "urn:lax", Trust: validate.Issuer{Keys: xt.MACKeys(), AcceptResponse: true, AcceptCBC: true}}, s.Issuer}
		s.Post(response("urn:lax")).Accepted()
		s.Post(response(st.Issuer)).Refused(oauth.InvalidGrant, validate.ResponseNotAccepted)
		s.Post(cbc).Refused(oauth.InvalidGrant, validate.DecryptionFailed)
	})
}

// unrefreshed is a KeySource that is down, and counts its lookups.
type unrefreshed struct{ lookups int }

func (u *unrefreshed) Keys(string, time.Time) ([]validate.Key, error) {
	u.lookups++
	return nil, exchange.ErrNewEntity
}

func (*unrefreshed) Refresh(string) <-chan struct{} { return nil }

func TestAFederationThatCannotTell(t *testing.T) {
	s, down := xt.New(t), &unrefreshed{}
	s.Issuers, s.Federations = nil, []*exchange.Federation{{Only: []string{st.Issuer}, Member: exchange.Issuer{Sources: []exchange.KeySource{down}}}}
	s.Post(xt.Grant()).Unavailable(validate.KeysUnavailable)
	st.Equal(t, "validations, with no refresh to wait for", down.lookups, 1)

	for _, check := range s.Exchange().Explain(t.Context(), exchange.Question{Input: []byte(xt.Grant())}).Checks {
		if check.Rule == "subjects" {
			t.Error("its policy was applied to an entity that it is not known to hold")
		}
	}
}

func TestExplainJudgesTheClientOfARefusedAssertionToo(t *testing.T) {
	unsigned := st.Draft{Subject: "stranger"}.XML()
	explained := xt.New(t).Exchange().Explain(t.Context(), exchange.Question{Input: []byte(unsigned), AsClient: true})
	last := explained.Checks[len(explained.Checks)-1]
	st.Equal(t, "reason", explained.Reason, validate.Unsigned)
	st.Equal(t, "the last rule", fmt.Sprint(last.Rule, " ", last.OK), "client false")
}

// countingStore counts the claims that it is asked for.
type countingStore struct {
	replay.Store
	claims int
}

func (s *countingStore) Claim(ctx context.Context, claim *replay.Claim) error {
	s.claims++
	return s.Store.Claim(ctx, claim)
}

func TestAReplayCostsTheStoreOneClaim(t *testing.T) {
	s, grant := xt.New(t), xt.Grant()
	store := &countingStore{Store: s.Replay}
	s.Replay = store
	s.Post(grant).Accepted()
	s.Post(grant).Refused(oauth.InvalidGrant, oauth.Replayed)
	st.Equal(t, "claims", store.claims, 2)
}

func TestTheFirstOwnerOfASharedPrefixIsNamed(t *testing.T) {
	s := xt.New(t)
	for _, id := range []string{"urn:first", "urn:second"} {
		s.Issuers = append(s.Issuers, &exchange.Issuer{EntityID: id, Policy: exchange.Policy{SubjectPrefix: "corp:"}})
	}
	got := s.Post(xt.GrantOf(xt.Signed(st.Draft{Subject: "corp:boss"}))).Refused(oauth.InvalidGrant, oauth.SubjectNotAllowed)
	st.Contains(t, got.Record.Detail, "urn:first")
}

// overtaken is a KeySource whose keys change just after they were first read, by
// a refresh that another request has caused. It allows no further one.
type overtaken struct{ *source }

func (o overtaken) Keys(entityID string, now time.Time) ([]validate.Key, error) {
	defer func() { o.now = onlyKeyOf(st.Stranger()) }()
	return o.source.Keys(entityID, now)
}

func TestAKeyThatComesWhileAnAssertionIsJudged(t *testing.T) {
	keyedBy(t, overtaken{&source{now: onlyKeyOf(st.IdP())}}).Post(grantBy(st.Stranger())).Accepted()
	keyedBy(t, overtaken{&source{now: onlyKeyOf(st.IdP())}}).Post(grantBy(st.Server())).Refused(oauth.InvalidGrant, validate.UnknownKey)
}
