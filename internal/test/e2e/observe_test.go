package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func TestAuditLineAndPlaceholders(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	const subject = "{env.HOME}\"é"
	site := func(options string) string {
		return st.Edit(c.Site(rig.Issuer("clients app")+options, upstream.URL+" {\nheader_up Seen \"{http.saml_bearer.subject} {http.saml_bearer.client_id} {http.saml_bearer.scope}\"\n}"),
			"saml_bearer {", "log\nsaml_bearer {")
	}
	c.Configure(site("forward headers {\nsecret the-proof\n}")).Start()
	xml := rig.Fresh(st.Draft{ID: "_first", Subject: subject})
	rig.Post(t, c.Token(), rig.Grant(xml)+"&scope=read&password=hunter2&"+rig.ClientAssertion(rig.Fresh(st.Draft{Subject: "app"}))).Token(t)
	st.Contains(t, upstream.Last().Header.Get("Seen"), subject+" app read")
	line := c.Logged(`"assertion_id":"_first"`)
	for name, want := range map[string]any{
		"msg": "exchange", "kind": "grant_and_client", "outcome": "accepted", "issuer": st.Issuer, "subject": subject, "client_id": "app", "scope": "read", "upstream_status": 200.0,
	} {
		if line[name] != want {
			t.Errorf("%s is %v, want %v", name, line[name], want)
		}
	}
	if access := c.Logged(fmt.Sprint(`"saml_bearer_id":"`, line["id"])); access["user_id"] != subject {
		t.Errorf("the access log says %v", access)
	}
	long := strings.Repeat("x", 50000)
	if line := c.Refuses(rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{ID: long[:10000], Issuer: long}))+"&scope="+long+"&client_id="+long), 400, "invalid_grant", "unknown_issuer"); len(fmt.Sprint(line)) > 3000 {
		t.Errorf("the line has %d bytes", len(fmt.Sprint(line)))
	}

	c.Configure(site("hash_subject pepper")).Reload()
	rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{ID: "_second", Subject: "hidden-name"}))).Token(t)
	mac := hmac.New(sha256.New, []byte("pepper"))
	mac.Write([]byte("hidden-name"))
	c.Logged(fmt.Sprintf(`"subject":"%x"`, mac.Sum(nil)))
	c.Logged(fmt.Sprintf(`"user_id":"%x"`, mac.Sum(nil)))
	for _, secret := range []string{"hidden-name", "pepper", "the-proof", "hunter2", "issued-token", st.Encode(xml)[:60], "SignatureValue"} {
		if strings.Contains(c.Log(), secret) {
			t.Errorf("the log holds %s", secret)
		}
	}
}

func TestMetricsAlertsAndDashboard(t *testing.T) {
	c, upstream := rig.New(t), rig.NewUpstream(t, nil)
	c.Write("md.xml", st.Edit(st.Entity(st.Issuer, st.IdP()), " ID=", ` validUntil="2048-01-01T00:00:00Z" ID=`))
	site := c.Site(rig.Issuer("metadata md.xml", "accept sha1"), upstream.URL)
	second := fmt.Sprintf("http://127.0.0.1:%d", st.FreePort())
	c.Configure(site + st.Edit(site, c.URL, second)).Start()
	c.Reload()
	body := fresh()
	rig.Post(t, c.Token(), body).Token(t)
	c.Refuses(rig.Post(t, second+"/oauth/token", body), 400, "invalid_grant", "replayed")
	c.Refuses(rig.Post(t, c.Token(), signedBy(st.IdP(), "urn:chosen-by-a-stranger")), 400, "invalid_grant", "unknown_issuer")
	c.Write("md.xml", "<broken")
	st.Eventually(t, "both sites to fail a refresh", func() bool {
		return strings.Contains(c.Admin("/metrics"), `caddy_saml_bearer_refresh_failures_total{source="md.xml"} 2`)
	})
	metrics := c.Admin("/metrics")
	st.Contains(t, metrics,
		`caddy_saml_bearer_exchanges_total{issuer="`+st.Issuer+`",kind="grant",outcome="accepted",reason=""} 1`,
		`caddy_saml_bearer_exchanges_total{issuer="`+st.Issuer+`",kind="grant",outcome="refused",reason="replayed"} 1`,
		`caddy_saml_bearer_exchanges_total{issuer="",kind="grant",outcome="refused",reason="unknown_issuer"} 1`,
		`caddy_saml_bearer_upstream_responses_total{class="2xx"} 1`, `caddy_saml_bearer_upstream_responses_total{class="5xx"} 0`,
		"caddy_saml_bearer_verification_duration_seconds_count 3", `caddy_saml_bearer_replay_duration_seconds_count{store="file"} 2`,
		`caddy_saml_bearer_certificate_expiry_seconds{issuer="`+st.Issuer+`",sha256="`+st.IdP().Fingerprint(), `caddy_saml_bearer_metadata_expiry_seconds{source="md.xml"}`)

	st.Output(t, st.Command(t, "promtool", "check", "rules", rig.Repository("examples/monitoring/alerts.yml")))
	st.Output(t, st.Command(t, "promtool", "test", "rules", "testdata/alerts_test.yml"))
	names, manual := regexp.MustCompile(`caddy_saml_bearer_\w+`), st.Read(t, rig.Repository("docs/monitoring.md"))
	dashboard := st.Read(t, rig.Repository("examples/monitoring/dashboard.json"))
	for _, name := range names.FindAllString(st.Read(t, rig.Repository("examples/monitoring/alerts.yml"))+dashboard+manual, -1) {
		if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `\b`).MatchString(metrics) {
			t.Errorf("the server has no %s", name)
		}
	}
	for _, match := range regexp.MustCompile(`# TYPE (caddy_saml_bearer_\w+)`).FindAllStringSubmatch(metrics, -1) {
		st.Contains(t, manual, match[1])
		st.Contains(t, dashboard, match[1])
	}
	// promtool parses the dashboard's queries too, posing as rules.
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	st.Must(0, json.Unmarshal([]byte(dashboard), &board))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range board.Panels {
		rules += fmt.Sprintf("  - {record: panel%d, expr: %q}\n", i, panel.Targets[0].Expr)
	}
	st.Contains(t, st.Output(t, st.Command(t, "promtool", "check", "rules", st.File(t, rules))), fmt.Sprint(len(board.Panels), " rules found"))
}

func TestTheManifestServesMetrics(t *testing.T) {
	c, upstream, metrics := rig.New(t), rig.NewUpstream(t, nil), st.FreePort()
	text := found(t, `(?s)Caddyfile: \|\n(.*?)---`, rig.Repository("examples/deploy/kubernetes.yaml"))[0]
	c.Env = []string{"SAML_SECRET=" + proof}
	c.Configure(st.Edit(regexp.MustCompile(`(?m)^    `).ReplaceAllString(text, ""), ":8080", fmt.Sprint(":", c.Port), ":9180", fmt.Sprint(":", metrics),
		"127.0.0.1:9000", upstream.URL, "metadata https://idp.example.com/metadata", "certificate idp.pem")).Start()
	rig.Post(t, c.Token(), fresh()).Token(t)
	st.Contains(t, rig.Get(t, fmt.Sprintf("http://127.0.0.1:%d/metrics", metrics)).Body, `outcome="accepted",reason=""} 1`)
}

func TestTheCountersOfAlertsStartAtZero(t *testing.T) {
	c := rig.New(t)
	c.Configure(c.Site(rig.Issuer(), "127.0.0.1:1")).Start()
	metrics, manual := c.Admin("/metrics"), rig.Repository("docs/reasons.md")
	st.Contains(t, metrics, `upstream_responses_total{class="2xx"} 0`, `upstream_responses_total{class="4xx"} 0`, `replay_errors_total{store="file"} 0`)
	series := `exchanges_total{issuer="` + st.Issuer + `",kind="grant",outcome=`
	st.Contains(t, metrics, series+`"accepted",reason=""} 0`, series+`"upstream_error",reason=""} 0`)
	_, ours, _ := strings.Cut(st.Read(t, manual), "## Our side and the upstream")
	for _, reason := range append(found(t, `### (\w+)`, st.File(t, ours)), "keys_unavailable") {
		st.Contains(t, metrics, series+`"failed",reason="`+reason+`"} 0`)
	}
	known := found(t, `### (\w+)`, manual)
	for _, reason := range found(t, `saml_bearer_exchanges_total.*reason="(\w+)"`, st.File(t, metrics)) {
		st.Equal(t, reason+" is a reason", slices.Contains(known, reason), true)
	}
}

func TestTheAuditLineHasTheTraceID(t *testing.T) {
	c, trace := rig.New(t), strings.Repeat("ab", 16)
	c.Env = []string{"OTEL_TRACES_EXPORTER=none"}
	c.Configure(st.Edit(c.Site(rig.Issuer(), rig.NewUpstream(t, nil).URL), "saml_bearer {", "tracing\nsaml_bearer {")).Start()
	rig.Post(t, c.Token(), fresh(), "Traceparent", "00-"+trace+"-"+strings.Repeat("cd", 8)+"-01").Token(t)
	st.Equal(t, "traceID", c.Logged(`"msg":"exchange"`)["traceID"], any(trace))
}

func TestManyIssuersStartNoMoreSeries(t *testing.T) {
	series := func(issuers int) int {
		c, options := rig.NewPlain(t), ""
		for i := range issuers {
			options += fmt.Sprintf("issuer urn:%d {\ncertificate idp.pem\nsubjects *\n}\n", i)
		}
		return strings.Count(c.Configure(c.Site(options, "127.0.0.1:1")).Start().Admin("/metrics"), "saml_bearer_exchanges_total{")
	}
	st.Equal(t, "series", series(300), series(50))
}
