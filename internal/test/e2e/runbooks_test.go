package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// runbook is a section of docs/runbooks.md, with the addresses of a test's Caddy in it.
type runbook struct {
	c    *rig.Caddy
	t    *testing.T
	text string
}

func openRunbook(t *testing.T, c *rig.Caddy, heading string, oldAndNew ...string) runbook {
	_, text, found := strings.Cut(st.Read(t, rig.Repository("docs/runbooks.md")), "\n## "+heading+"\n")
	st.Equal(t, "there is a runbook "+heading, found, true)
	text, _, _ = strings.Cut(text, "\n## ")
	oldAndNew = append(oldAndNew, "localhost:2019", fmt.Sprint("127.0.0.1:", c.AdminPort))
	return runbook{c, t, strings.NewReplacer(oldAndNew...).Replace(text)}
}

// code returns the first code block, or else the first code span, that has a phrase in it.
func (r runbook) code(phrase string) string {
	r.t.Helper()
	for _, expression := range []string{"(?s)```\\w*\n(.*?)```", "`([^`\n]+)`"} {
		for _, match := range regexp.MustCompile(expression).FindAllStringSubmatch(r.text, -1) {
			if strings.Contains(match[1], phrase) {
				return strings.TrimSpace(match[1])
			}
		}
	}
	r.t.Fatalf("the runbook has no code with %q", phrase)
	return ""
}

// run types the command that has a phrase in it, and returns what it prints.
func (r runbook) run(phrase string) string {
	r.t.Helper()
	out, _ := r.c.Shell(r.code(phrase)).CombinedOutput()
	rig.Client.CloseIdleConnections() // A reload closes them too.
	return string(out)
}

// throughARestart checks once, and again after Caddy was killed and started.
func throughARestart(c *rig.Caddy, check func()) {
	check()
	c.Kill()
	c.Start()
	rig.Client.CloseIdleConnections()
	check()
}

func TestRunbookGoLive(t *testing.T) {
	c, upstream := rig.NewPlain(t), (&flawed{}).start(t)
	c.Env = []string{"PARTNER_SECRET=" + appSecret}
	c.Write("caddy.key", caddysKey().KeyPEM())
	configure := func(lines ...string) {
		issuer := rig.Issuer(append(lines, "subjects *@example.com", "scopes read", "presenters partner-app")...)
		// The server takes itself to be at st.Endpoint.
		forward := st.Edit(byJWT, "key ", "audience "+st.Endpoint+"\nkey ")
		c.Configure(strings.Replace(c.Site(issuer+forward, upstream.URL), st.Endpoint, c.Token(), 1))
	}
	configure()
	c.Start()
	r := openRunbook(t, c, "Go live", "http://localhost:9000", upstream.URL)

	r.run("init --test-key")
	configure(r.code("certificate test-idp.pem"))
	r.run("caddy reload")
	st.Contains(t, r.run("saml-bearer probe"), "✓ token", "✓ direct", "\npassed\n")
	st.Contains(t, r.run("saml_bearer/trust"), "test-idp.pem")

	_, minted, _ := c.Run("", "saml-bearer", "mint", "--key", "test-idp.pem", "--subject", st.Subject)
	configure()
	r.run("caddy reload")
	st.Must(0, os.Remove(filepath.Join(c.Dir, "test-idp.pem")))
	throughARestart(c, func() {
		st.Equal(t, "what is left of the key", r.run("saml_bearer/trust"), "")
		form := "grant_type=" + rig.GrantType + "&assertion=" + strings.TrimSpace(minted)
		c.Refuses(rig.Post(t, c.Token(), form, "Authorization", rig.Basic("partner-app", appSecret)), 400, "invalid_grant", "unknown_key")
	})
}

const partner = "https://idp.partner.example"

// withPartner is a running Caddy that trusts our own IdP, and has further options.
type withPartner struct {
	*rig.Caddy
	t        *testing.T
	upstream *rig.Upstream
}

func startWithPartner(t *testing.T, options string) withPartner {
	p := withPartner{rig.New(t), t, rig.NewUpstream(t, nil)}
	p.Write("partner.pem", st.Stranger().PEM())
	p.Write("members.xml", st.Aggregate("", st.Entity(partner, st.Stranger())))
	p.configure(options)
	p.Start()
	return p
}

func (p withPartner) configure(options string) {
	p.Configure(p.Site(rig.Issuer("subjects *@example.com")+options, p.upstream.URL))
}

func partnersBlock(lines ...string) string {
	return "issuer " + partner + " {\ncertificate partner.pem\nsubjects *@partner.example\n" + strings.Join(lines, "\n") + "\n}\n"
}

func partnersAssertion(signing st.Signing) string {
	return signing.Sign(st.Draft{Issuer: partner, Subject: "bob@partner.example", Now: time.Now()}.XML())
}

func (p withPartner) send(key *st.Identity) rig.Reply {
	return rig.Post(p.t, p.Token(), rig.Grant(partnersAssertion(st.Signing{By: key}))+"&client_id=partner-app")
}

func TestRunbookOnboardAPartner(t *testing.T) {
	p, idp := startWithPartner(t, ""), publish(t, st.Entity(partner, st.Stranger()))
	r := openRunbook(t, p.Caddy, "Onboard a partner", partner+"/metadata", idp.URL, "FILE", "partner.pem")
	st.Must(0, os.Mkdir(filepath.Join(p.Dir, "partners"), 0o700))
	p.Write(r.code("partner.caddyfile"), r.code("issuer "+partner))
	p.configure(r.code("import "))
	_, theirs, _ := strings.Cut(r.run("openssl x509"), "=")
	st.Contains(t, r.run("saml-bearer trust"), "SHA-256 "+strings.ToLower(strings.ReplaceAll(theirs, ":", "")))
	p.Write("sample.xml", partnersAssertion(st.Signing{By: st.Stranger()}))
	st.Contains(t, r.run("saml-bearer check"), "\naccepted")
	p.Refuses(p.send(st.Stranger()), 400, "invalid_grant", "unknown_issuer")
	r.run("caddy reload")
	throughARestart(p.Caddy, func() {
		p.send(st.Stranger()).Token(t)
		st.Equal(t, "issuer", p.Logged(r.code(`"outcome"`))["issuer"], partner)
	})
}

func TestRunbookCutOffAPartner(t *testing.T) {
	othersGoOn := func(p withPartner) {
		rig.Post(p.t, p.Token(), fresh()).Token(p.t)
		st.Equal(p.t, "ready", rig.Get(p.t, p.URL+"/.well-known/saml-bearer/ready").Body, "ready\n")
	}
	const federation = "federation members.xml {\naccept unscoped\n}\n"
	for name, options := range map[string]string{"by their own block": partnersBlock(), "a federation's member": federation} {
		t.Run(name, func(t *testing.T) {
			p := startWithPartner(t, options)
			r := openRunbook(t, p.Caddy, "Cut off a partner now")
			p.send(st.Stranger()).Token(t)
			st.Equal(t, "confirmed too early", r.run("saml_bearer/trust"), "")
			if options == federation {
				p.configure(federation + r.code("disabled"))
			} else {
				p.configure(partnersBlock("disabled"))
			}
			r.run("caddy reload")
			st.Must(0, os.Remove(filepath.Join(p.Dir, "partner.pem")))
			throughARestart(p.Caddy, func() {
				st.Contains(t, r.run("saml_bearer/trust"), partner, `"disabled":true`)
				p.Refuses(p.send(st.Stranger()), 400, "invalid_grant", "disabled")
				othersGoOn(p)
			})
			st.Contains(t, exits(t, p.Caddy, 0, "", "trust"), partner+" (issuer) at "+st.Endpoint+"\n  disabled\n")
		})
	}
	t.Run("with no reload", func(t *testing.T) {
		p := startWithPartner(t, partnersBlock())
		r := openRunbook(t, p.Caddy, "Cut off a partner now")
		r.run("> partner.pem")
		p.Logged(r.code("withdrawn"))
		throughARestart(p.Caddy, func() {
			p.Refuses(p.send(st.Stranger()), 400, "invalid_grant", "unknown_issuer")
			othersGoOn(p)
		})
		st.Equal(t, "level", p.Logged("is empty, so nobody is trusted by it")["level"], "warn")
	})
}

func TestRunbookRollAKey(t *testing.T) {
	t.Run("a partner's certificate", func(t *testing.T) {
		p := startWithPartner(t, partnersBlock())
		r := openRunbook(t, p.Caddy, "Roll a key")
		p.Write("new.cer", string(st.Server().DER))
		r.run("cat new.cer >> ")
		st.Equal(t, "fingerprint", p.Logged(r.code("was added"))["sha256"], any(st.Server().Fingerprint()))
		throughARestart(p.Caddy, func() {
			p.send(st.Stranger()).Token(t)
			p.send(st.Server()).Token(t)
		})
		r.run("cat new.cer > ")
		p.Logged("a key was withdrawn")
		throughARestart(p.Caddy, func() {
			p.Refuses(p.send(st.Stranger()), 400, "invalid_grant", "unknown_key")
			p.send(st.Server()).Token(t)
		})
	})
	t.Run("the key of forward, from the stored one", func(t *testing.T) {
		p := startWithPartner(t, "forward jwt_bearer")
		r := openRunbook(t, p.Caddy, "Roll a key")
		published := func() []string {
			return regexp.MustCompile(`"kid":"[^"]+"`).FindAllString(rig.Get(t, p.URL+"/.well-known/saml-bearer/jwks.json").Body, -1)
		}
		old, stored := published()[0], "caddy/"+r.code("saml_bearer/keys")+"p256.pem"
		st.Equal(t, "how the first key was logged", p.Logged(old)["level"], "warn")
		p.Write("new.key", caddysKey().KeyPEM())
		for _, step := range []struct {
			keys         string
			count, oldAt int
		}{{stored + " new.key", 2, 0}, {"new.key " + stored, 2, 1}, {"new.key", 1, -1}} {
			p.configure("forward jwt_bearer {\nkey " + step.keys + "\n}")
			r.run("caddy reload --force")
			throughARestart(p.Caddy, func() {
				st.Equal(t, step.keys, fmt.Sprint(len(published()), slices.Index(published(), old)), fmt.Sprint(step.count, step.oldAt))
			})
		}
	})
	t.Run("a client's secret", func(t *testing.T) {
		p := startWithPartner(t, "")
		r := openRunbook(t, p.Caddy, "Roll a key")
		for _, secrets := range []string{"old", "old new", "new"} {
			p.configure("client app {\nsecret " + secrets + "\n}")
			r.run("caddy reload --force")
			throughARestart(p.Caddy, func() {
				for _, secret := range []string{"old", "new"} {
					reply := rig.Post(t, p.Token(), fresh(), "Authorization", rig.Basic("app", secret))
					st.Equal(t, secret+" under "+secrets, reply.Status == http.StatusOK, strings.Contains(secrets, secret))
				}
			})
		}
	})
}

func TestRunbookTraceAnErrorID(t *testing.T) {
	c := rig.New(t)
	upstream := rig.NewUpstream(t, func(w http.ResponseWriter, _ *http.Request) bool {
		w.WriteHeader(http.StatusBadRequest)
		_, _ = fmt.Fprint(w, `{"error":"unsupported_grant_type"}`)
		return true
	})
	c.Configure(c.Site(rig.Issuer(), upstream.URL)).Start()
	throughARestart(c, func() {
		id := rig.Post(t, c.Token(), fresh()).Header.Get("X-Saml-Error-Id")
		c.Logged(id)
		c.Write("caddy.log", c.Log())
		r := openRunbook(t, c, "Trace an error_id", "grep ID", "grep "+id, `"id": "…"`, `"id": "`+id+`"`)
		var line, printed map[string]any
		st.Must(0, errors.Join(json.Unmarshal([]byte(r.run("caddy.log")), &line), json.Unmarshal([]byte(r.code(`"msg"`)), &printed)))
		for name, value := range printed {
			st.Equal(t, name, line[name], value)
		}
	})
}

func TestRunbookRetireAnAccept(t *testing.T) {
	p := startWithPartner(t, partnersBlock("accept response sha1"))
	r := openRunbook(t, p.Caddy, "Retire an accept")
	withSHA1 := func() rig.Reply {
		return rig.Post(t, p.Token(), rig.Grant(partnersAssertion(st.Signing{By: st.Stranger(), Digest: st.DSig + "sha1"})))
	}
	for range 12 {
		withSHA1().Token(t)
	}
	st.Equal(t, "the counts", strings.Fields(r.run("/metrics"))[3], strings.Fields(r.code(`leniency="sha1"`))[3])
	st.Contains(t, r.run("/metrics"), strings.Split(r.code(`leniency="sha1"`), "\n")[0])
	p.configure(partnersBlock())
	st.Equal(t, "what trust objects to", strings.Contains(r.run("saml-bearer trust"), "✗"), false)
	p.Reload()
	rig.Client.CloseIdleConnections()
	throughARestart(p.Caddy, func() {
		p.Refuses(withSHA1(), 400, "invalid_grant", "weak_algorithm")
		p.send(st.Stranger()).Token(t)
	})
}

const inTheWorkingDirectory = "replay file replay.db"

func TestRunbookReplaceADamagedReplayFile(t *testing.T) {
	for _, whileRunning := range []bool{true, false} {
		t.Run(fmt.Sprint("while Caddy runs: ", whileRunning), func(t *testing.T) {
			p, spent := startWithPartner(t, inTheWorkingDirectory), fresh()
			r := openRunbook(t, p.Caddy, "Replace a damaged replay file", "localhost/", p.URL+"/")
			rig.Post(t, p.Token(), spent).Token(t)
			if !whileRunning {
				p.Kill()
			}
			st.Must(0, os.Truncate(filepath.Join(p.Dir, "replay.db"), 8192))
			if !whileRunning {
				p.Start()
				rig.Client.CloseIdleConnections()
			}
			detail := fmt.Sprint(p.Refuses(rig.Post(t, p.Token(), fresh()), 503, "temporarily_unavailable", "replay_unavailable")["detail"])
			st.Contains(t, detail, r.code("is damaged"), filepath.Join(p.Dir, "replay.db"))
			st.Equal(t, detail, strings.Contains(detail, r.code("every entry")), whileRunning)

			r.run("mv replay.db")
			st.Eventually(t, "it to be ready", func() bool { return r.run("saml-bearer/ready") == "ready\n" })
			st.Equal(t, "level", p.Logged(r.code(map[bool]string{true: "written back", false: "afresh"}[whileRunning]))["level"], "warn")
			if !whileRunning { // The runbook's wait lets the earlier one expire.
				spent = fresh()
				rig.Post(t, p.Token(), spent).Token(t)
			}
			throughARestart(p.Caddy, func() {
				p.Refuses(rig.Post(t, p.Token(), spent), 400, "invalid_grant", "replayed")
				rig.Post(t, p.Token(), fresh()).Token(t)
			})
		})
	}
}

func TestRunbookCorrectAWrongClock(t *testing.T) {
	// wasAhead leaves the file as a Caddy would whose clock was ahead.
	wasAhead := func(t *testing.T, by time.Duration) (withPartner, runbook) {
		p := startWithPartner(t, inTheWorkingDirectory)
		p.Kill()
		store, horizon := replay.NewFile(filepath.Join(p.Dir, "replay.db")), time.Now().Add(by)
		for _, now := range []time.Time{horizon, horizon.Add(time.Hour)} {
			st.Must(0, store.Claim(t.Context(), replay.NewClaim(now, 0, replay.Entry{ID: now.String(), Expires: now})))
		}
		st.Must(0, store.Close())
		p.Start()
		r := openRunbook(t, p.Caddy, "Correct a wrong clock")
		start, _, _ := strings.Cut(r.code("was ahead"), " 2031")
		st.Equal(t, "the level of the line, before any request", p.Logged(start)["level"], "error")
		return p, r
	}
	ready := func(p withPartner) int { return rig.Get(p.t, p.URL+"/.well-known/saml-bearer/ready").Status }
	t.Run("by waiting", func(t *testing.T) {
		p, _ := wasAhead(t, 10*time.Second)
		st.Within(t, time.Minute, "the clock to catch up", func() bool { return ready(p) == http.StatusOK })
		throughARestart(p.Caddy, func() { rig.Post(t, p.Token(), fresh()).Token(t) })
	})
	t.Run("by a new file", func(t *testing.T) {
		p, r := wasAhead(t, 365*24*time.Hour)
		throughARestart(p.Caddy, func() {
			p.Refuses(rig.Post(t, p.Token(), fresh()), 503, "temporarily_unavailable", "replay_unavailable")
			st.Equal(t, "ready", ready(p), http.StatusServiceUnavailable)
		})
		p.Env = []string{fmt.Sprint("CADDY_ADMIN=127.0.0.1:", p.AdminPort)}
		r.run("caddy stop")
		st.Eventually(t, "Caddy to stop", func() bool { return strings.Contains(p.Log(), "shutdown complete") })
		r.run("mv replay.db")
		p.Start()
		p.Logged("a new replay file was made")
		throughARestart(p.Caddy, func() {
			rig.Post(t, p.Token(), fresh()).Token(t)
			st.Equal(t, "ready", ready(p), http.StatusOK)
		})
	})
}

func TestEveryRunbookIsCarriedOut(t *testing.T) {
	source := st.Read(t, "runbooks_test.go")
	for _, heading := range found(t, `(?m)^## (.*)`, rig.Repository("docs/runbooks.md")) {
		st.Contains(t, source, `, "`+heading+`"`)
	}
}
