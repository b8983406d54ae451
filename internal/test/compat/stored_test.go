package compat

import (
	"crypto/elliptic"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// What a snapshot stores must outlast the project, or it would be swept or refused.
const (
	decades      = 70 * 365 * 24 * time.Hour
	allowDecades = "max_lifetime 36500d\n"
)

// recordData keeps what Caddy has stored under saml_bearer/ in its data directory.
func (r release) recordData(t *testing.T, folder string, c *rig.Caddy) {
	data := os.DirFS(filepath.Join(c.Dir, "caddy", "saml_bearer"))
	st.Must(0, fs.WalkDir(data, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.HasPrefix(path, folder) {
			r.record(t, filepath.Join("data", path), string(st.Must(fs.ReadFile(data, path))))
		}
		return err
	}))
}

// withData returns a Caddy whose data directory is as the release left it.
func (r release) withData(t *testing.T) *rig.Caddy {
	c := rig.NewPlain(t)
	st.Must(0, os.CopyFS(filepath.Join(c.Dir, "caddy", "saml_bearer"), os.DirFS(r.path("data"))))
	return c
}

func lasting(id string) string { return rig.Grant(rig.Fresh(st.Draft{ID: id, Lifetime: decades})) }

func requireSpent(t *testing.T, c *rig.Caddy) {
	t.Helper()
	c.Refuses(rig.Post(t, c.Token(), lasting("_spent")), http.StatusBadRequest, "invalid_grant", "replayed")
	rig.Post(t, c.Token(), lasting("_unspent")).Token(t)
}

func TestReplayFile(t *testing.T) {
	start := func(c *rig.Caddy) *rig.Caddy {
		return c.Configure(c.Site(rig.Issuer()+allowDecades, rig.NewUpstream(t, nil).URL)).Start()
	}
	eachRelease(t, func(t *testing.T, r release) {
		if r.isRecording() {
			c := start(rig.NewPlain(t))
			rig.Post(t, c.Token(), lasting("_spent")).Token(t)
			c.Kill()
			r.recordData(t, "replay.db", c)
		}
		requireSpent(t, start(r.withData(t)))
	})
}

func TestRedisKey(t *testing.T) {
	start := func(t *testing.T, redis *st.Process) *rig.Caddy {
		c := rig.NewPlain(t)
		return c.Configure(c.Site(rig.Issuer()+allowDecades+"replay redis redis://"+redis.Address(), rig.NewUpstream(t, nil).URL)).Start()
	}
	eachRelease(t, func(t *testing.T, r release) {
		if r.isRecording() {
			redis := st.Redis(t, st.FreePort(), "")
			rig.Post(t, start(t, redis).Token(), lasting("_spent")).Token(t)
			key := strings.TrimSpace(st.RedisCLI(t, redis, "randomkey"))
			r.record(t, "redis.txt", "set "+key+" "+st.RedisCLI(t, redis, "get", key))
		}
		redis := st.Redis(t, st.FreePort(), "")
		st.RedisCLI(t, redis, strings.Fields(r.read(t, "redis.txt"))...)
		requireSpent(t, start(t, redis))
	})
}

// publishedKeys has Caddy sign with each kind of stored key, and returns the JWKS of each.
func publishedKeys(t *testing.T, c *rig.Caddy) facts {
	var published facts
	upstream := rig.NewUpstream(t, nil)
	for _, algorithm := range []string{"ES256", "ES384", "ES512", "RS256", "EdDSA"} {
		c.Configure(c.Site(rig.Issuer()+"forward jwt_bearer {\nalgorithm "+algorithm+"\n}", upstream.URL)).Start()
		rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{}))).Token(t)
		published.add("%s = %s", algorithm, rig.Get(t, c.URL+"/.well-known/saml-bearer/jwks.json").Field("keys"))
		c.Kill()
		rig.Client.CloseIdleConnections()
	}
	return published
}

func TestSigningKeys(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		if r.isRecording() {
			c := rig.NewPlain(t)
			r.record(t, "jwks.txt", publishedKeys(t, c).String())
			r.recordData(t, "keys", c)
		}
		r.stillHolds(t, "jwks.txt", publishedKeys(t, r.withData(t)))
	})
}

// A stored copy is found by its URL, which therefore cannot hold a free port.
// Caddy reaches these names through a proxy that the test runs on loopback.
const metadataSources = `issuer urn:direct {
	metadata http://direct.test/metadata
	signed_by signer.pem
	subject_prefix direct:
}
federation http://mdq.test {
	mdq
	signed_by signer.pem
}
`

func startBehindProxy(t *testing.T, c *rig.Caddy, signer string, proxy http.HandlerFunc) {
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	c.Env = []string{"HTTP_PROXY=" + server.URL, "http_proxy=" + server.URL, "NO_PROXY=", "no_proxy="}
	c.Write("signer.pem", signer)
	c.Configure(c.Site(metadataSources+allowDecades+"replay memory", rig.NewUpstream(t, nil).URL)).Start()
}

func recordMetadata(t *testing.T, r release) {
	c, signer, idp := rig.NewPlain(t), st.EC(elliptic.P256()), st.EC(elliptic.P256())
	startBehindProxy(t, c, signer.PEM(), func(w http.ResponseWriter, request *http.Request) {
		w.Header().Set("Etag", `"first"`)
		_, _ = fmt.Fprint(w, st.Signing{By: signer}.Sign(st.Entity("urn:"+strings.TrimSuffix(request.Host, ".test"), idp))) //nolint:gosec // Only Caddy asks.
	})
	for _, name := range []string{"direct", "mdq"} {
		xml := st.Signing{By: idp}.Sign(st.Draft{Issuer: "urn:" + name, Now: time.Now(), Lifetime: decades}.XML())
		rig.Post(t, c.Token(), rig.Grant(xml)).Token(t)
		r.record(t, "assertion-"+name+".xml", xml)
	}
	r.record(t, "signer.pem", signer.PEM())
	r.recordData(t, "metadata", c)
}

func TestStoredMetadata(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		if r.isRecording() {
			recordMetadata(t, r)
		}
		var validators sync.Map
		c := r.withData(t)
		startBehindProxy(t, c, r.read(t, "signer.pem"), func(w http.ResponseWriter, request *http.Request) {
			validators.Store(request.Host, request.Header.Get("If-None-Match"))
			w.WriteHeader(http.StatusInternalServerError)
		})
		for _, name := range []string{"direct", "mdq"} {
			t.Run(name, func(t *testing.T) {
				rig.Post(t, c.Token(), rig.Grant(r.read(t, "assertion-"+name+".xml"))).Token(t)
			})
		}
		st.Eventually(t, "a refresh with the stored ETag", func() bool {
			validator, _ := validators.Load("direct.test")
			return validator == `"first"`
		})
	})
}
