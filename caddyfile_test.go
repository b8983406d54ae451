package samlbearer

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func adapt(text string) ([]byte, error) {
	adapted, _, err := caddyfile.Adapter{ServerType: httpcaddyfile.ServerType{}}.Adapt([]byte(text), nil)
	return adapted, err
}

// The two files also hold the names of the options still, from release to release.
func TestEveryOptionHasItsJSONForm(t *testing.T) {
	adapted, err := adapt(st.Read(t, "internal/config/testdata/everything.caddyfile"))
	if err != nil {
		t.Fatal(err)
	}
	var whole struct {
		Apps struct {
			HTTP struct {
				Servers map[string]struct {
					Routes []struct{ Handle []map[string]any }
				}
			}
		}
	}
	st.Must(0, json.Unmarshal(adapted, &whole))
	got := whole.Apps.HTTP.Servers["srv0"].Routes[0].Handle[0]
	delete(got, "handler")
	golden := []byte(st.Read(t, "internal/config/testdata/everything.json"))
	var want map[string]any
	if st.Must(0, json.Unmarshal(golden, &want)); !reflect.DeepEqual(got, want) {
		t.Errorf("got %s", st.Must(json.MarshalIndent(got, "", "\t")))
	}
	var handler Handler
	if err := caddy.StrictUnmarshalJSON(golden, &handler); err != nil || handler.Check() != nil {
		t.Errorf("%v, %v", err, handler.Check())
	}
}

func TestTheCodeFlowHasItsJSONForm(t *testing.T) {
	var handler Handler
	st.Must(0, handler.UnmarshalCaddyfile(caddyfile.NewTestDispenser(`saml_bearer {
		token_endpoint https://as.example.com/token
		federation members.xml {
			subjects *
		}
		forward authorization_code {
			authorization_endpoint https://as.example.com/authorize
			redirect_uri https://a.example/cb
			redirect_uri https://b.example/cb b c
			user_header X-User
			strip X-Group X-Role-*
			add_scope openid
			param resource a
			param resource b
		}
	}`)))
	st.Equal(t, "JSON", string(st.Must(json.Marshal(handler.Forward.CodeFlow))),
		`{"authorization_endpoint":"https://as.example.com/authorize","redirect_uris":[{"url":"https://a.example/cb"},{"url":"https://b.example/cb","clients":["b","c"]}],`+
			`"user_header":"X-User","strip":["X-Group","X-Role-*"],"add_scopes":["openid"],"params":{"resource":["a","b"]}}`)
}

func TestAMistakeNamesItsLineAndItsMend(t *testing.T) {
	// In each case, the line marked with ! is the one to be named.
	const issuer, endpoint = "issuer a {\ncertificate a.pem\n", "token_endpoint https://as.example.com/token\n"
	site := func(lines string) string { return "saml_bearer {\n" + endpoint + issuer + "}\n" + lines + "\n}" }
	inIssuer := func(lines string) string { return "saml_bearer {\n" + endpoint + issuer + lines + "\n}\n}" }
	const authorize, redirect = "authorization_endpoint https://as.example.com/authorize\n", "redirect_uri https://app.example.com/cb\n"
	login := func(lines string) string {
		return "saml_bearer {\n" + endpoint + issuer + "subjects a\n}\n" + lines + "\n}\n}"
	}
	inLogin := func(lines string) string {
		return login("forward authorization_code {\n" + authorize + redirect + lines)
	}
	for text, want := range map[string]string{ //nolint:gosec // Made up for the test.
		"!saml_bearer /token {\n}":           "takes no matcher",
		"!saml_bearer {\n" + issuer + "}\n}": "add `token_endpoint",
		"!saml_bearer {\n" + endpoint + "}":  "nobody is trusted",
		"saml_bearer {\n" + endpoint + "!" + issuer + "}\nforward authorization_code {\n" + authorize + redirect + "}\n}": "add `subjects <pattern>`",
		login("!forward authorization_code {\n" + redirect):                                                               "add `authorization_endpoint",
		login("!forward authorization_code {\n" + authorize):                                                              "add `redirect_uri",
		login("forward authorization_code {\n" + redirect + "!authorization_endpoint /authorize"):                         "not a full URL",
		login("forward authorization_code {\n" + redirect + "!authorization_endpoint https://as.example.com/a?scope=x"):   "the hand-off's own",
		login("forward headers {\n!user_header X-User"):                                                                   "is for `forward authorization_code`",
		login("!federation members.xml\nforward authorization_code {\n" + authorize + redirect):                           "add `subjects <pattern>`",
		inLogin("!redirect_uri urn:ietf:wg:oauth:2.0:oob app"):                                                            "not a full URL",
		inLogin("!redirect_uri /cb app"):                                                                                  "not a full URL",
		inLogin("!redirect_uri https://app.example.com/other"):                                                            "for all other clients",
		inLogin("!redirect_uri https://app.example.com/other app app"):                                                    "has two redirect URIs",
		inLogin("!param State x"):                                       "the hand-off's own",
		inLogin("!add_scope \"a b\""):                                   "not one scope",
		inLogin("!user_header X-User:"):                                 "not the name of a header",
		inLogin("!user_header Auth"):                                    "remove the header authorization",
		inLogin("!user_header x-saml-secret"):                           "has another use",
		inLogin("!strip *"):                                             "not the name of a header",
		inLogin("!grant_type code"):                                     "no meaning here",
		site("!base_path saml"):                                         "begins with a slash",
		site("!base_path /saml/*"):                                      "plain path",
		site("!decryption_key -----BEGIN PRIVATE KEY-----\nMIIE"):       "write {env.NAME}",
		site("replay memory {\n!tls_server_name a\n}"):                  "is for `replay redis",
		"saml_bearer {\n!token_endpoint /token\n}":                      "not a full URL",
		"saml_bearer {\n" + endpoint + "!issuer a\n}":                   "add `certificate <file>`",
		site("!clock_scew 1m"):                                          "did you mean `clock_skew <duration>`",
		site("!scopes read"):                                            "belongs in an `issuer` block or in a `federation` block",
		site("!reverse_proxy a"):                                        "after `saml_bearer`",
		inIssuer("!decryption_key a"):                                   "belongs in the `saml_bearer` block itself",
		site("!frobnicate"):                                             "here you can write token_endpoint,",
		site("!clock_skew 5"):                                           "with its unit",
		site("!clock_skew -5s"):                                         "negative",
		site("clock_skew 1m\n!clock_skew 2m"):                           "given twice",
		site("!max_lifetime 0s"):                                        "above zero",
		site("!max_body big"):                                           "such as 256KiB",
		site("!max_body 2GiB"):                                          "between",
		site("!strict yes"):                                             "write `strict`",
		site("!audience"):                                               "write `audience <name>...`",
		site("!audience \"\""):                                          "is empty",
		site("!audience a {\nb\n}"):                                     "takes no block",
		site("!path token"):                                             "begin with a slash",
		site("!client_endpoint /revoke"):                                "not a full URL",
		site("!error_uri help"):                                         "not a full URL",
		site("!decryption_key a b c d e"):                               "more than 4",
		site("!forward jwt"):                                            "write headers, jwt_bearer, password or authorization_code",
		site("forward headers {\n!key a\n}"):                            "write `forward jwt_bearer`",
		site("forward password {\n!secret a\n}"):                        "for the headers mode",
		site("forward password {\n!algorithm HS256\n}"):                 "write one of ES256",
		site("!replay disk"):                                            "write file, memory or redis",
		site("!replay redis"):                                           "needs a URL",
		site("!replay memory a"):                                        "only the file store",
		site("replay file {\n!wait 1\n}"):                               "for `replay redis",
		site("replay memory {\n!max_entries 0\n}"):                      "1 or more",
		site("replay redis redis://a {\n!address b:1\n}"):               "needs `sentinel",
		site("replay redis redis://a {\nsentinel m\n!cluster\n}"):       "either",
		site("!client c"):                                               "it is empty",
		site("client c {\n!upstream_secret s header\n}"):                "basic_raw or post",
		site("!upstream_client c s header"):                             "basic_raw or post",
		site("!upstream_client a:b s basic_raw"):                        "at its colon",
		site("!upstream_client c s post more"):                          "wrong number",
		site("!" + issuer + "}"):                                        "given twice",
		site("!federation https://f.example/md"):                        "needs `signed_by",
		site("federation f.xml {\n!mdq\n}"):                             "needs the URL",
		site("!federation f.xml {\nclients c\n}"):                       "add `only",
		inIssuer("!cert a.pem"):                                         "did you mean `certificate <file>...`",
		inIssuer("!accept md5"):                                         "write one of sha1,",
		inIssuer("!clock_skew -1s"):                                     "negative",
		inIssuer("!max_lifetime 0s"):                                    "above zero",
		inIssuer("!split groups"):                                       "write `split <attribute> <separator>`",
		inIssuer("!attribute_values groups app-*"):                      "which is not passed on",
		inIssuer("!metadata http://idp.example/md"):                     "use https",
		inIssuer("!signed_by a.pem"):                                    "is about metadata",
		inIssuer("metadata a.xml\n!refresh 1ms"):                        "1s or more",
		inIssuer("!scope read"):                                         "write `scope <scope> <attribute> <value>...`",
		inIssuer("!scopes \"a b\""):                                     "not one scope",
		inIssuer("!no_grants"):                                          "add `clients",
		inIssuer("!attribute mail sub\n}\nforward jwt_bearer {\nkey a"): "the JWT's own",
		inIssuer("subjects *\n}\n!issuer b {\ncertificate b"):           "add `subjects <pattern>` or `subject_prefix",
		inIssuer("!subject_prefix a\n}\nissuer b {\ncertificate b\nsubject_prefix ab"): "could name its users",
	} {
		text = ":8080 {\n" + text + "\n}"
		line := fmt.Sprintf("Caddyfile:%d", 1+strings.Count(text[:strings.IndexByte(text, '!')], "\n"))
		if _, err := adapt(strings.Replace(text, "!", "", 1)); err == nil || !strings.Contains(err.Error(), want) || !strings.HasSuffix(err.Error(), line) {
			t.Errorf("got %v, want %q at %s", err, want, line)
		}
	}
	for _, lines := range []string{"issuer b {\ncertificate b\nno_grants\nclients c\n}", "client c {\ncertificate c\n}"} {
		st.Must(adapt(":8080 {\n" + site(lines) + "\n}"))
	}
}

func TestAnEmptyListInJSONIsNoWayToAllowEverything(t *testing.T) {
	for _, name := range []string{"subjects", "presenters", "scopes", "authn_contexts", "signed_by"} {
		var handler Handler
		st.Must(0, json.Unmarshal([]byte(`{"token_endpoints":["https://a/t"],"issuers":[{"entity_id":"a","metadata":"a","`+name+`":[]}]}`), &handler))
		if mistake := handler.Check(); mistake == nil || !strings.Contains(mistake.Error(), "is empty") {
			t.Errorf("%s: %v", name, mistake)
		}
	}
}
