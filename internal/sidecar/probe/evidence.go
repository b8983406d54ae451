package probe

import (
	"net/http"
	"slices"
	"strings"
)

// verdict is what an answer shows.
type verdict int

const (
	unclear verdict = iota
	refused
	granted
	// elsewhere means that the request may not have met what it was meant for.
	elsewhere
)

// outcome is a verdict, and what was seen in words that follow "got".
type outcome struct {
	verdict verdict
	seen    string
}

// attempt is one thing that must be refused.
type attempt struct {
	what string
	try  func() outcome
}

// expectRefusal holds only if each attempt is seen to be refused. danger says what
// an outsider could do if one is not, and how to stop that.
func expectRefusal(rule, held, danger string, attempts ...attempt) Check {
	var seen []string
	for _, a := range attempts {
		switch got := a.try(); got.verdict {
		case granted:
			return fails(rule, "%s got %s, so %s", a.what, got.seen, danger)
		case unclear:
			return fails(rule, "%s got %s; that is no refusal, so find the cause in the logs, and run the probe again", a.what, got.seen)
		case elsewhere:
			return skipped(a.what+" got "+got.seen, rule)[0]
		case refused:
			if !slices.Contains(seen, got.seen) {
				seen = append(seen, got.seen)
			}
		}
	}
	return holds(rule, "%s (%s)", held, strings.Join(seen, ", "))
}

// judge reads the answer to a token request. Where a good request has got a token,
// any 3xx or 4xx is a refusal. Elsewhere it may only mean that the address is wrong.
func judge(r reply, at target) outcome {
	var isRefusal bool
	switch {
	case r.hasToken():
		return outcome{granted, "a token"}
	case r.isTrouble():
	case at.proven:
		isRefusal = r.status >= http.StatusMultipleChoices || r.field("error") != ""
	case r.errorID() != "":
		return outcome{elsewhere, "an answer through saml_bearer, so --upstream leads to Caddy; give the server's own address"}
	case r.isNoEndpoint():
		return outcome{unclear, r.String() + noEndpoint}
	default:
		isRefusal = r.status == http.StatusUnauthorized || r.status == http.StatusForbidden || r.code() != ""
	}
	if isRefusal {
		return outcome{refused, r.String()}
	}
	return outcome{unclear, r.String()}
}

const noEndpoint = " (if the server has the endpoint at another path than Caddy, add that path to --upstream)"
