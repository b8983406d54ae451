package exchange_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/answer"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/body"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/claim"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/directory"
	xt "github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/exchangetest"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/form"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/handoff"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/upstream"
	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/verify"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// BenchmarkSteps takes one usual grant through each step by itself.
func BenchmarkSteps(b *testing.B) {
	step := func(name string, holds func() bool) {
		run := func() {
			if !holds() {
				b.Fatal(name, " said no")
			}
		}
		run() // A later step needs the result, whichever benchmarks are chosen.
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
	ctx := b.Context()
	text := xt.GrantOf(st.Signing{}.Sign(st.Draft{Attributes: st.Groups(5)}.XML())) + "&scope=read"
	r := xt.NewRequest(st.Endpoint, text, "Authorization", xt.Basic("app"))
	w := discard{http.Header{}}

	var content body.Body
	bodies := body.NewReader(1 << 20)
	step("body", func() bool {
		r.Body = io.NopCloser(strings.NewReader(text))
		content, _ = bodies.Read(w, r)
		return content.Text != ""
	})

	var request form.Request
	step("form", func() bool {
		request, _ = form.Read(r, content, form.Rules{})
		return form.MentionsSAML(r, content.Text, form.Rules{}, 1<<20) && request.Grant != nil
	})

	parties := st.Must(directory.New(directory.Config{Issuers: []directory.Party{{
		Name: st.Issuer, Trust: validate.Issuer{Keys: xt.KeysOf(st.IdP())}, Policy: policy.Policy{Scopes: []string{"read"}},
	}}}))
	verifier := verify.Verifier{
		Validator: &validate.Validator{Audiences: []string{st.Endpoint}, Recipients: []string{st.Endpoint}},
		Directory: parties, Room: verify.NewRoom(), Now: st.Noon,
	}
	var proved *verify.Proved
	step("verify", func() bool {
		proved, _ = verifier.Request(ctx, request)
		return proved != nil
	})

	step("policy", func() bool {
		permit, _ := policy.DecideGrant(proved.Grant, policy.Request{Sender: proved.Client, Scope: request.Scope()}, parties)
		return permit != nil
	})

	store := claim.NewStore(replay.NewMemory(1000), 0, 0, st.Noon)
	step("claim and release", func() bool {
		hold, _ := store.Claim(ctx, nil, proved.Grant)
		return hold != nil && hold.Release(ctx).Done
	})

	var out handoff.Outgoing
	mode := handoff.Headers{Secret: xt.MACSecret}
	told := handoff.Decision{Grant: &handoff.Grant{Subject: "alice@example.com", Issuer: st.Issuer, AssertionID: "_a", Scope: "read"}}
	step("handoff", func() bool {
		out, _ = handoff.Build(mode, request, told, r.URL, nil)
		return out.Request != nil
	})

	var reply upstream.Reply
	call := upstream.Call{Outgoing: out, Next: xt.Answering(http.StatusOK, xt.UsualJSON), Guarded: true}
	step("upstream", func() bool {
		reply = upstream.Forward(w, call)
		return reply.Token != nil
	})

	step("guard", func() bool { return answer.Guard(reply.Token, answer.Limits{Scopes: []string{"read"}}).Allowed })
}

type discard struct{ header http.Header }

func (d discard) Header() http.Header          { return d.header }
func (discard) Write(data []byte) (int, error) { return len(data), nil }
func (discard) WriteHeader(int)                {}
