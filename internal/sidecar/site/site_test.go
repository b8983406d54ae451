package site_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/certmagic"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/site"
	"github.com/caddysamlbearer/caddy-saml-bearer/replay"
)

// host is a clock, a log and a storage, which outlive a site as Caddy's do. No
// site is started, so no URL of these tests is ever fetched or dialled.
type host struct {
	t       *testing.T
	now     time.Time
	logs    *observer.ObservedLogs
	storage *certmagic.FileStorage
	env     site.Env
}

func newHost(t *testing.T) *host {
	core, logs := observer.New(zap.InfoLevel)
	h := &host{t: t, now: st.Noon(), logs: logs, storage: &certmagic.FileStorage{Path: t.TempDir()}}
	h.env = site.Env{Now: func() time.Time { return h.now }, Log: zap.New(core), Storage: h.storage}
	return h
}

// options reads the members of a JSON object. Unless those say otherwise, there
// is one issuer with a certificate, and the store is in memory.
func (h *host) options(changes string) *config.Options {
	options := &config.Options{}
	st.Must(0, caddy.StrictUnmarshalJSON([]byte("{"+changes+"}"), options))
	options.TokenEndpoints = []string{st.Endpoint}
	if options.Issuers == nil && options.Federations == nil {
		options.Issuers = []*config.Issuer{{EntityID: st.Issuer, Certificates: []string{st.File(h.t, st.IdP().PEM())}}}
	}
	if options.Replay == nil {
		options.Replay = &config.Replay{Store: "memory"}
	}
	return options
}

type builder func(context.Context, *config.Options, site.Env) (*site.Site, error)

func (h *host) build(with builder, changes string) (*site.Site, error) {
	return with(h.t.Context(), h.options(changes), h.env)
}

// serve builds a site for serving, which is closed when the test ends.
func (h *host) serve(changes string) *site.Site {
	h.t.Helper()
	s, err := h.build(site.ForServing, changes)
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { st.Must(0, s.Close()) })
	return s
}

func (h *host) logged() string { return fmt.Sprint(h.logs.All()) }

// file returns the path of a new file as a JSON string.
func file(t *testing.T, content string) string { return strconv.Quote(st.File(t, content)) }

// issuer is the option for the one issuer st.Issuer, with these members.
func issuer(members string) string {
	return `"issuers": [{"entity_id": "` + st.Issuer + `", ` + members + `}]`
}

func certificate(t *testing.T, content string) string {
	return `"certificates": [` + file(t, content) + `]`
}

func TestTimes(t *testing.T) {
	for _, c := range []struct {
		name, options  string
		skew, lifetime time.Duration
	}{
		{"the defaults", ``, 2 * time.Minute, 2 * time.Hour},
		{"both are set", `"clock_skew": "5s", "max_lifetime": "10m"`, 5 * time.Second, 10 * time.Minute},
		{"a skew of zero is not the default", `"clock_skew": 0`, 0, 2 * time.Hour},
	} {
		t.Run(c.name, func(t *testing.T) {
			validator := newHost(t).serve(c.options).Config.Validator
			st.Equal(t, "clock skew", validator.ClockSkew, c.skew)
			st.Equal(t, "lifetime", validator.MaxLifetime, c.lifetime)
		})
	}
}

func TestEachLeniencyTurnsOnOnlyItself(t *testing.T) {
	for _, word := range []string{
		"sha1", "rsa_1024", "aes_cbc", "response", "signed_response",
		"partial_confirmation", "empty_reference", "reuse",
	} {
		t.Run(word, func(t *testing.T) {
			s := newHost(t).serve(issuer(certificate(t, st.IdP().PEM()) + `, "accept": ["` + word + `"]`))
			got := s.Config.Issuers[0]
			for name, on := range map[string]bool{
				"sha1":                 got.Trust.AcceptSHA1,
				"rsa_1024":             got.Trust.AcceptRSA1024,
				"aes_cbc":              got.Trust.AcceptCBC,
				"response":             got.Trust.AcceptResponse,
				"signed_response":      got.Trust.AcceptSignedResponse,
				"partial_confirmation": got.Trust.AcceptPartialConfirmation,
				"empty_reference":      got.Trust.AcceptEmptyReference,
				"reuse":                got.AcceptReuse,
			} {
				st.Equal(t, name, on, name == word)
			}
		})
	}
}

func TestWhatFailsALoad(t *testing.T) {
	t.Setenv("SITE_TEST_HTTP", "http://idp.invalid/metadata?token=hidden")
	t.Setenv("SITE_TEST_HTTPS", "https://idp.invalid/metadata?token=hidden")
	t.Setenv("SITE_TEST_PATH", filepath.Join(t.TempDir(), "hidden.pem"))
	weak := st.RSA(1024)
	unsigned := file(t, st.Entity(st.Issuer, st.IdP()))
	for _, c := range []struct{ name, options, where, why string }{
		{"a certificate that is not there", issuer(`"certificates": ["{env.SITE_TEST_PATH}"]`),
			"certificate {env.SITE_TEST_PATH}", "neither PEM text nor the path of a file"},
		{"a key in base64 where a path belongs", `"decryption_keys": ["MIIE` + strings.Repeat("hidden", 20) + `"]`, "decryption_key", "no such file"},
		{"a weak certificate", issuer(certificate(t, weak.PEM())), st.Issuer, "fewer than 2048 bits"},
		{"a short HMAC secret", issuer(`"hmac_secret": "hidden"`), "hmac_secret", "16"},
		{"metadata of another entity", issuer(`"metadata": ` + file(t, st.Entity("urn:other", st.IdP()))),
			"metadata", `those present are "urn:other"`},
		{"metadata without the signature that is asked for",
			issuer(`"metadata": ` + unsigned + `, "signed_by": [` + file(t, st.IdP().PEM()) + `]`),
			"metadata", "not one by `signed_by`"},
		{"a weak signer of metadata", issuer(`"metadata": ` + unsigned + `, "signed_by": [` + file(t, weak.PEM()) + `]`),
			"metadata", "fewer than 2048 bits"},
		{"unsigned metadata over http, behind a placeholder", issuer(`"metadata": "{env.SITE_TEST_HTTP}"`),
			"metadata {env.SITE_TEST_HTTP}", "https"},
		{"an unsigned federation at a URL, behind a placeholder", `"federations": [{"metadata": "{env.SITE_TEST_HTTPS}"}]`,
			"federation", "a URL needs `signed_by <file>`"},
		{"a query service that is a file", `"federations": [{"metadata": "{env.SITE_TEST_PATH}", "mdq": true}]`,
			"federation", "`mdq` needs a URL"},
		{"a decryption key that is not RSA", `"decryption_keys": [` + file(t, st.EC(elliptic.P256()).KeyPEM()) + `]`,
			"decryption_key", "must be an RSA key of 2048 bits"},
		{"a weak decryption key", `"decryption_keys": [` + file(t, weak.KeyPEM()) + `]`,
			"decryption_key", "must be an RSA key of 2048 bits"},
		{"a secret that no header can hold", `"forward": {"secret": "hidden\nand a second line"}`,
			"forward", "printable ASCII"},
		{"a Redis URL that cannot be read", `"replay": {"store": "redis", "url": "redis://:hidden%zz@redis.invalid"}`,
			"replay", "the Redis URL cannot be read"},
		{"an authority for Redis without TLS",
			`"replay": {"store": "redis", "url": "redis://redis.invalid", "ca": [` + file(t, st.Server().PEM()) + `]}`,
			"replay", "need TLS"},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := newHost(t)
			_, err := h.build(site.ForServing, c.options)
			fault, ok := errors.AsType[*site.Fault](err)
			if !ok {
				t.Fatalf("got %v, want a Fault", err)
			}
			st.Contains(t, fault.Where, c.where)
			st.Contains(t, fault.Cause.Error(), c.why)
			st.Equal(t, "a secret is quoted", strings.Contains(err.Error()+h.logged(), "hidden"), false)
		})
	}
}

func TestWarnings(t *testing.T) {
	const redis = `"replay": {"store": "redis", "url": "redis://redis.invalid"}`
	const skewWarning = "whatever `clock_skew` says"
	secret := func(text string) string { return `"forward": {"secret": "` + text + `"}` }
	longSkew := `"clock_skew": "` + (replay.RedisMaxSkew + time.Second).String() + `"`
	members := file(t, st.Aggregate("", st.Entity("urn:a", st.IdP())))
	for _, c := range []struct {
		name, options, warning string
		want                   bool
	}{
		{"headers without a secret", ``, "has no `secret`", true},
		{"a good secret", secret("0123456789abcdef"), "secret", false},
		{"a short secret", secret("0123456789abcde"), "shorter than 16 bytes", true},
		{"a shell variable", secret("$SAML_SECRET_OF_THE_SITE"), "name of a variable", true},
		{"a space after a secret", secret("0123456789abcdef "), "trailing spaces", true},
		{"Redis with the default skew", redis, skewWarning, false},
		{"Redis with the site's long skew", redis + "," + longSkew, skewWarning, true},
		{"Redis with an issuer's long skew",
			redis + "," + issuer(certificate(t, st.IdP().PEM())+","+longSkew), skewWarning, true},
		{"Redis with a federation's long skew",
			redis + `, "federations": [{"metadata": ` + members + "," + longSkew + `}]`, skewWarning, true},
		{"a long skew without Redis", longSkew, skewWarning, false},
		{"Redis without a check of its certificate",
			`"replay": {"store": "redis", "url": "rediss://redis.invalid?skip_verify=true"}`, "pose as Redis", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := newHost(t)
			h.serve(c.options)
			if strings.Contains(h.logged(), c.warning) != c.want {
				t.Errorf("a warning with %q should be logged: %t; got %s", c.warning, c.want, h.logged())
			}
		})
	}
}

func TestThePublishedMetadataOffersTheDecryptionKey(t *testing.T) {
	key := file(t, st.Server().KeyPEM()+st.Server().PEM())
	s := newHost(t).serve(`"audiences": ["urn:us"], "decryption_keys": [` + key + `]`)
	st.Contains(t, string(s.Config.Metadata),
		`entityID="urn:us"`, `Location="`+st.Endpoint+`"`, base64.StdEncoding.EncodeToString(st.Server().DER))
}

func TestTheStoredSigningKey(t *testing.T) {
	const options, name = `"forward": {"mode": "jwt_bearer"}`, "saml_bearer/keys/v1/p256.pem"
	t.Run("is made once", func(t *testing.T) {
		h := newHost(t)
		first := h.serve(options).Config.Forward.Keys[0].(*ecdsa.PrivateKey)
		st.Equal(t, "the same after a reload", first.Equal(h.serve(options).Config.Forward.Keys[0]), true)
		st.Equal(t, "stored", h.storage.Exists(t.Context(), name), true)
	})
	t.Run("is not replaced when it is damaged", func(t *testing.T) {
		h := newHost(t)
		st.Must(0, h.storage.Store(t.Context(), name, []byte("damaged")))
		_, err := h.build(site.ForServing, options)
		st.Contains(t, fmt.Sprint(err), name, "restore it")
		st.Equal(t, "stored", string(st.Must(h.storage.Load(t.Context(), name))), "damaged")
	})
}

func TestACommandChangesNothingAndNeedsNoUpstreamSecret(t *testing.T) {
	for name, with := range map[string]builder{"judging": site.ForJudging, "listing": site.ForListing} {
		t.Run(name, func(t *testing.T) {
			h := newHost(t)
			store := strconv.Quote(filepath.Join(h.storage.Path, "replay.db"))
			_, err := h.build(with, `"forward": {"mode": "jwt_bearer"}, "replay": {"path": `+store+`},
				"upstream_client": {"id": "c", "secret": "{env.SITE_TEST_UNSET}"}`)
			st.Equal(t, "error", err, nil)
			st.Equal(t, "files written", len(st.Must(os.ReadDir(h.storage.Path))), 0)
		})
	}
}

func TestOnlyListingGoesOnPastAMissingFile(t *testing.T) {
	h := newHost(t)
	missing := strconv.Quote(filepath.Join(t.TempDir(), "missing.pem"))
	options := issuer(`"certificates": [` + missing + `, ` + file(t, st.IdP().PEM()) + `]`)
	_, err := h.build(site.ForJudging, options)
	st.Equal(t, "judging fails for the file", errors.Is(err, fs.ErrNotExist), true)

	listed := st.Must(h.build(site.ForListing, options)).Trusted()[0]
	st.Contains(t, fmt.Sprint(listed.Problems), "missing.pem")
	st.Equal(t, "holds the other file's key", listed.Holds(st.IdP().Key.Public()), true)
}

func TestWhoIsListed(t *testing.T) {
	members := `"metadata": ` + file(t, st.Aggregate("",
		st.Entity("urn:a", st.Stranger()), st.Entity("urn:keyless"), st.Entity(st.Issuer, st.Stranger())))
	for _, c := range []struct{ name, options, want string }{
		{"the members that have keys", `"federations": [{` + members + `}]`,
			"federation " + st.Issuer + " 1; federation urn:a 1"},
		{"only those that are named", `"federations": [{` + members + `, "only": ["urn:a", "urn:absent"]}]`,
			"federation urn:a 1; federation urn:absent 0"},
		{"an issuer's block in place of the member",
			issuer(certificate(t, st.IdP().PEM()+st.Server().PEM())+`, "subject_prefix": "own:"`) +
				`, "federations": [{` + members + `, "subject_prefix": "member:"}]`,
			"issuer " + st.Issuer + " 2; federation urn:a 1"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var lines []string
			for _, trusted := range st.Must(newHost(t).build(site.ForListing, c.options)).Trusted() {
				lines = append(lines, fmt.Sprint(trusted.Kind, " ", trusted.EntityID, " ", len(trusted.Keys)))
			}
			st.Equal(t, "kind, ID and number of keys", strings.Join(lines, "; "), c.want)
		})
	}
}

func TestAReloadKeepsTheClaims(t *testing.T) {
	directory := t.TempDir()
	st.Must(0, os.Symlink("target.db", filepath.Join(directory, "link.db")))
	at := func(name string) string {
		return `"replay": {"path": ` + strconv.Quote(filepath.Join(directory, name)) + `}`
	}
	for _, c := range []struct{ name, before, after string }{
		{"in memory", ``, ``},
		{"in a file", at("replay.db"), at("replay.db")},
		{"in a file under a second name", at("target.db"), at("link.db")},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := newHost(t)
			claim := func(s *site.Site) error {
				entry := replay.Entry{ID: "once", Expires: h.now.Add(time.Minute)}
				return s.Config.Replay.Claim(t.Context(), replay.NewClaim(h.now, 0, entry))
			}
			old := st.Must(h.build(site.ForServing, c.before))
			st.Must(0, claim(old))
			next := h.serve(c.after)
			st.Must(0, old.Close())
			err := claim(next)
			if _, spent := errors.AsType[*replay.SpentError](err); !spent {
				t.Errorf("got %v, want the claim to be spent", err)
			}
		})
	}
}

func TestReadiness(t *testing.T) {
	const unfetched = `"metadata": "https://idp.invalid/metadata"`
	underAFile := strconv.Quote(filepath.Join(st.File(t, "no directory"), "replay.db"))
	client := `"clients": [{"id": "c", ` + certificate(t, st.Stranger().PEM()) + `}]`
	federation := func(members ...string) string {
		return `"federations": [{"metadata": ` + file(t, st.Aggregate("", members...)) + `}]`
	}
	for _, c := range []struct{ name, options, whyNot string }{
		{"an issuer with a certificate", ``, ""},
		{"an issuer with a secret", issuer(`"hmac_secret": "0123456789abcdef"`), ""},
		{"a member with a key", federation(st.Entity("urn:a"), st.Entity("urn:b", st.IdP())), ""},
		{"every issuer is disabled", issuer(`"disabled": true`), ""},
		{"no member with a key", federation(st.Entity("urn:a")), "no issuer has a key"},
		{"metadata that is not fetched yet", issuer(unfetched), "no issuer has a key"},
		{"a client's key in place of the issuer's", issuer(unfetched) + "," + client, "no issuer has a key"},
		{"a store that cannot be opened", `"replay": {"path": ` + underAFile + `}`, "not a directory"},
	} {
		t.Run(c.name, func(t *testing.T) {
			h := newHost(t)
			st.Equal(t, "ready", h.serve(c.options).Config.Ready(), c.whyNot == "")
			st.Contains(t, h.logged(), c.whyNot)
		})
	}
}

func TestReadinessIsWorkedOutOnceASecond(t *testing.T) {
	h := newHost(t)
	until := ` validUntil="` + st.Stamp(h.now.Add(time.Hour)) + `" ID=`
	s := h.serve(issuer(`"metadata": ` + file(t, st.Edit(st.Entity(st.Issuer, st.IdP()), " ID=", until))))
	h.now = h.now.Add(time.Hour - time.Millisecond)
	st.Equal(t, "before the metadata expires", s.Config.Ready(), true)
	h.now = h.now.Add(999 * time.Millisecond)
	st.Equal(t, "while that answer stands", s.Config.Ready(), true)
	h.now = h.now.Add(time.Millisecond)
	st.Equal(t, "after a second", s.Config.Ready(), false)
	st.Contains(t, h.logged(), "no issuer has a key")
}

func TestReadinessWhenTheClockIsSet(t *testing.T) {
	h, clock := newHost(t), st.NewClock()
	h.env.Now = clock.Now
	s := h.serve(`"replay": {"path": ` + strconv.Quote(filepath.Join(t.TempDir(), "replay.db")) + `}`)
	readyAfter := func(step time.Duration) bool {
		clock.Step(step)
		clock.Wait(time.Second)
		return s.Config.Ready()
	}
	st.Equal(t, "set forward", readyAfter(time.Hour), true)
	used := replay.Entry{ID: "used", Expires: clock.Now().Add(time.Minute)}
	st.Must(0, s.Config.Replay.Claim(t.Context(), replay.NewClaim(clock.Now(), 0, used)))
	st.Equal(t, "set forward again", readyAfter(time.Hour), true)
	st.Equal(t, "corrected", readyAfter(-2*time.Hour), false)
	st.Contains(t, h.logged(), "the clock is behind, or was ahead", "13:01:01Z")
	clock.Wait(61 * time.Minute)
	st.Equal(t, "once the clock has caught up", s.Config.Ready(), true)
}

func TestWhatIsDisabledNeedsAndOpensNothing(t *testing.T) {
	const gone = `"disabled": true, "certificates": ["/no/such/file"], "hmac_secret": "{env.SITE_TEST_UNSET}"`
	h := newHost(t)
	s := h.serve(`"issuers": [{"entity_id": "a", ` + certificate(t, st.IdP().PEM()) + `}, {"entity_id": "b", "disabled": true},
		{"entity_id": "c", "metadata": "https://idp.invalid/md", "signed_by": ["/no/such/file"], ` + gone + `}],
		"federations": [{"metadata": "https://federation.invalid", "disabled": true}, {"metadata": "/no/such/file", "only": ["d"], "disabled": true}],
		"clients": [{"id": "e", "disabled": true}, {"id": "f", "secrets": ["{env.SITE_TEST_UNSET}"], "upstream_secret": "{env.SITE_TEST_UNSET}", ` + gone + `}]`)
	st.Equal(t, "sources", len(s.Keeper.Sources())+len(s.Keeper.Queries()), 1)
	var disabled []string
	for _, listed := range s.Trusted() {
		st.Equal(t, "problems", len(listed.Problems), 0)
		if listed.Disabled {
			disabled = append(disabled, listed.EntityID)
		}
	}
	st.Equal(t, "listed", fmt.Sprint(disabled), "[b c https://federation.invalid d e f]")

	_, err := h.build(site.ForServing, `"issuers": [{"entity_id": "a", "subject_prefix": "p:", `+certificate(t, st.IdP().PEM())+`},
		{"entity_id": "b", "subject_prefix": "p:", "disabled": true}]`)
	st.Contains(t, fmt.Sprint(err), `another issuer's subject_prefix begins with "p:"`)
}

func TestACertificateInAPlaceholder(t *testing.T) {
	h, path := newHost(t), st.File(t, "")
	options := issuer(`"certificates": ["{file.` + path + `}"]`)
	bare := base64.StdEncoding.EncodeToString(st.IdP().DER)
	for content, keys := range map[string]int{
		"\n": 0, "# cut off\n": 0, bare + "\r\n": 1, bare[:64] + "\n" + bare[64:]: 1, bare[:64] + `\n` + bare[64:]: 1, string(st.IdP().DER): 1,
		st.File(t, st.IdP().PEM()): 1,
	} {
		st.Write(t, path, content)
		st.Equal(t, fmt.Sprintf("keys of %.20q", content), len(h.serve(options).Trusted()[0].Keys), keys)
	}
	st.Equal(t, "the value is logged", strings.Contains(h.logged(), bare[:40]), false)
	st.Contains(t, h.logged(), "is empty")
	st.Must(0, os.Remove(path))
	_, err := h.build(site.ForServing, options)
	st.Contains(t, fmt.Sprint(err), "cannot be read")
}
