package rig

import (
	"encoding/json"
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// Probed is what `caddy saml-bearer probe --json` found.
type Probed struct {
	// Failed and Skipped are names of rules, with spaces between.
	Failed, Skipped string
	Rules           []string
	Details         map[string]string
	Tokens          int
	PossibleTokens  int `json:"possible_tokens"`
	// Printed is both outputs.
	Printed string
}

// Probe runs the command with the key of idp.pem, and holds its exit status to what it prints.
func (c *Caddy) Probe(subject string, args ...string) Probed {
	c.t.Helper()
	key := c.Write("idp.key", st.IdP().KeyPEM())
	status, stdout, stderr := c.Run("", append([]string{"saml-bearer", "probe", "--json", "--key", key, "--subject", subject}, args...)...)
	var report struct {
		Probed
		OK     bool
		Checks []struct {
			Rule, Detail string
			OK, Skipped  bool
		}
	}
	if err := json.Unmarshal([]byte(stdout), &report); err != nil {
		c.t.Fatalf("the probe ended with %d: %s%s", status, stdout, stderr)
	}
	got := report.Probed
	got.Details, got.Printed = map[string]string{}, stdout+stderr
	for _, check := range report.Checks {
		got.Rules, got.Details[check.Rule] = append(got.Rules, check.Rule), check.Detail
		switch {
		case check.OK && check.Skipped:
			c.t.Errorf("%s was skipped and passed", check.Rule)
		case check.Skipped:
			got.Skipped = strings.TrimSpace(got.Skipped + " " + check.Rule)
		case !check.OK:
			got.Failed = strings.TrimSpace(got.Failed + " " + check.Rule)
		}
	}
	if passed := got.Failed == ""; report.OK != passed || status != map[bool]int{true: 0, false: 1}[passed] {
		c.t.Errorf("the probe ended with %d: %s", status, stdout)
	}
	return got
}

// Finds requires that just these rules failed, and just those were skipped.
func (p Probed) Finds(t testing.TB, failed, skipped string) Probed {
	t.Helper()
	if p.Failed != failed || p.Skipped != skipped {
		t.Errorf("want %q to fail and %q to be skipped, got %q and %q: %q", failed, skipped, p.Failed, p.Skipped, p.Details)
	}
	return p
}
