package compat

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// TestServing runs the release's Caddyfile and its JSON, and compares what the
// client, the upstream, the log and the metrics show of each request.
func TestServing(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		caddyfile := r.read(t, "serving.caddyfile")
		t.Run("Caddyfile", func(t *testing.T) { r.keeps(t, "serving.txt", serve(t, "Caddyfile", caddyfile)) })
		if r.isRecording() {
			r.record(t, "serving.json", adapt(t, caddyfile))
		}
		t.Run("JSON", func(t *testing.T) { r.stillHolds(t, "serving.txt", serve(t, "caddy.json", r.read(t, "serving.json"))) })
	})
}

func answerAsAsked(w http.ResponseWriter, r *http.Request) bool {
	switch query := r.URL.Query(); {
	case r.URL.Path == "/authorize":
		w.Header().Set("Location", query.Get("redirect_uri")+"?code=issued-code&state="+url.QueryEscape(query.Get("state")))
		w.WriteHeader(http.StatusFound)
	case r.Method == http.MethodGet:
		_, _ = fmt.Fprintf(w, `{"token_endpoint":%q,"grant_types_supported":["password"]}`, st.Endpoint)
	case r.URL.RawQuery == "refuse":
		w.WriteHeader(http.StatusBadRequest)
		_, _ = fmt.Fprint(w, `{"error":"invalid_client"}`)
	case r.URL.RawQuery == "long":
		_, _ = fmt.Fprint(w, `{"access_token":"t","expires_in":3601}`)
	default:
		_, _ = fmt.Fprint(w, `{"access_token":"t","expires_in":300,"refresh_token":"r"}`)
	}
	return true
}

func serve(t *testing.T, name, configuration string) facts {
	c, upstream := prepare(t, configuration), rig.NewUpstream(t, answerAsAsked)
	ports := map[string]int{headersSite: c.Port, jwtSite: st.FreePort(), passwordSite: st.FreePort(), "2019": c.AdminPort}
	if strings.Contains(configuration, ":"+loginSite) {
		ports[loginSite] = st.FreePort()
	}
	for written, free := range ports {
		configuration = regexp.MustCompile(`:`+written+`\b`).ReplaceAllString(configuration, ":"+strconv.Itoa(free))
	}
	c.Start("--config", c.Write(name, strings.ReplaceAll(configuration, "127.0.0.1:9000", upstream.Listener.Addr().String())))
	address := func(site, path string) string { return fmt.Sprintf("http://127.0.0.1:%d%s", ports[site], path) }

	var seen facts
	for i, request := range requests() {
		if ports[request.site] == 0 {
			continue
		}
		forwarded, mark := len(upstream.Seen()), fmt.Sprintf("request-%d.", i)
		seen.addReply(request.name, rig.Post(t, address(request.site, request.path), request.form, "User-Agent", mark))
		seen.add("%s: requests upstream = %d", request.name, len(upstream.Seen())-forwarded)
		if len(upstream.Seen()) > forwarded {
			seen.addForwarded(request.name, upstream.Last())
		}
		if len(upstream.Seen()) > forwarded+1 {
			seen.addLogin(request.name, upstream.Seen()[forwarded])
		}
		access := c.Logged(mark)
		seen.add("%s: access log user_id = %q", request.name, access["user_id"])
		if id, audited := access["saml_bearer_id"].(string); audited {
			seen.addFields(request.name+": log ", c.Logged(`"id":"`+id))
		}
	}

	seen.add("discovery = %s", rig.Get(t, address(headersSite, "/.well-known/openid-configuration")).Field("grant_types_supported"))
	metadata := rig.Get(t, address(headersSite, "/.well-known/saml-bearer/metadata.xml")).Body
	seen.add("metadata.xml = %s", regexp.MustCompile(`(entityID|Location)="[^"]*"`).FindAllString(metadata, -1))
	for site, path := range map[string]string{jwtSite: "/jwks", passwordSite: "/.well-known/saml-bearer/jwks.json"} {
		for _, key := range decode[map[string][]map[string]any](rig.Get(t, address(site, path)).Body)["keys"] {
			seen.addFields(path+": ", key)
		}
	}
	if ports[loginSite] != 0 {
		seen.add("ready under base_path = %d", rig.Get(t, address(loginSite, "/saml/ready")).Status)
	}
	seen.addMetrics(c.Admin("/metrics"))
	return seen
}

// addFields adds each field with its value; or without, if that differs from
// run to run or is prose that may be reworded.
func (f *facts) addFields(prefix string, fields map[string]any) {
	varying := strings.Fields(`id error_id assertion_id X-Saml-Assertion-Id jti kid n x y state code_challenge
		ts iat exp saml_exp X-Saml-Expires X-Saml-Authn-Instant detail notes error_description`)
	for name, value := range fields {
		if slices.Contains(varying, name) {
			f.add("%s%s", prefix, name)
		} else {
			f.add("%s%s = %s", prefix, name, st.Must(json.Marshal(value)))
		}
	}
}

func (f *facts) addReply(name string, reply rig.Reply) {
	body := decode[map[string]any](reply.Body)
	f.add("%s: status = %d", name, reply.Status)
	if reply.Status == http.StatusOK {
		f.add("%s: response has = %s", name, slices.Sorted(maps.Keys(body)))
		return
	}
	f.addFields(name+": response ", body)
	for _, header := range []string{"Cache-Control", "Pragma"} {
		if value := reply.Header.Get(header); value != "" {
			f.add("%s: response %s = %s", name, header, value)
		}
	}
}

func (f *facts) addForwarded(name string, request rig.Seen) {
	f.add("%s: upstream path = %s", name, request.RequestURI)
	headers := map[string]any{}
	for header := range request.Header {
		if strings.HasPrefix(header, "X-Saml-") || header == "Authorization" {
			headers[header] = request.Header.Get(header)
		}
	}
	f.addFields(name+": upstream ", headers)
	if placeholders := request.Header.Get("Placeholders"); placeholders != "" {
		f.add("%s: placeholders = %s", name, regexp.MustCompile(`id=_?[A-Z2-7]{26}`).ReplaceAllString(placeholders, "id=ID"))
	}
	form := st.Must(url.ParseQuery(request.Text))
	f.add("%s: upstream form has = %s", name, slices.Sorted(maps.Keys(form)))
	for parameter := range form {
		value := form.Get(parameter)
		if parameter == "code_verifier" {
			continue // it is random
		}
		if !strings.HasPrefix(value, "eyJ") {
			f.add("%s: upstream form %s = %s", name, parameter, value)
			continue
		}
		for _, part := range strings.Split(value, ".")[:2] {
			f.addFields(name+": upstream JWT in "+parameter+" ", decode[map[string]any](string(st.Must(base64.RawURLEncoding.DecodeString(part)))))
		}
	}
}

// addLogin adds the query and the identity headers of an authorization request.
func (f *facts) addLogin(name string, request rig.Seen) {
	fields := map[string]any{}
	for parameter, values := range request.URL.Query() {
		fields[parameter] = values
	}
	for header, values := range request.Header {
		if strings.HasPrefix(header, "X-Saml-") || header == "X-Remote-User" {
			fields[header] = values
		}
	}
	f.addFields(name+": login ", fields)
}

// addMetrics adds the type of each metric, and each series without its value.
func (f *facts) addMetrics(exposition string) {
	fingerprint := regexp.MustCompile(`sha256="\w+"`)
	for line := range strings.Lines(exposition) {
		if declared, ok := strings.CutPrefix(line, "# TYPE caddy_saml_bearer_"); ok {
			f.add("metric caddy_saml_bearer_%s", strings.Replace(strings.TrimSpace(declared), " ", " = ", 1))
		} else if strings.HasPrefix(line, "caddy_saml_bearer_") {
			f.add("series %s", fingerprint.ReplaceAllString(line[:strings.LastIndexByte(line, ' ')], `sha256="…"`))
		}
	}
}
