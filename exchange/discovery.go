package exchange

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
)

// isDiscovery recognises OpenID Connect's and RFC 8414's documents, with the
// issuer's path before or after.
func isDiscovery(r *http.Request) bool {
	_, rest, wellKnown := strings.Cut(r.URL.Path, "/.well-known/")
	name, _, _ := strings.Cut(rest, "/")
	return wellKnown && r.Method == http.MethodGet && (name == "openid-configuration" || name == "oauth-authorization-server")
}

// serveDiscovery adds the grant type to the upstream's document. One that
// cannot be read passes as it is.
func serveDiscovery(w http.ResponseWriter, in *http.Request, next Next) error {
	out := in.Clone(in.Context())
	for _, name := range [...]string{"Accept-Encoding", "If-Modified-Since", "If-None-Match", "Range"} {
		out.Header.Del(name)
	}
	response := intercept(w, func(status int) bool { return status == http.StatusOK })
	response.spill = true
	if err := response.run(out, next); response.passed {
		return err
	} else if err != nil {
		response.discard()
		return err
	}
	if body, err := response.decoded(); err == nil {
		if announced := announce(body); announced != nil {
			response.replace(announced)
		}
	}
	response.send()
	return nil
}

// announce returns the document with the grant type added, or nil.
func announce(document []byte) []byte {
	const name = "grant_types_supported"
	members, err := readObject(document)
	if err != nil {
		return nil
	}
	types := []string{"authorization_code", "implicit"} // what its absence means (RFC 8414 §2)
	place := slices.IndexFunc(members, func(m member) bool { return m.name == name })
	if place < 0 {
		place, members = len(members), append(members, member{})
	} else if json.Unmarshal(members[place].value, &types) != nil || slices.Contains(types, samlGrant) {
		return nil
	}
	list, _ := json.Marshal(append(types, samlGrant))
	members[place].source = append([]byte(`"`+name+`":`), list...)
	return writeObject(members)
}
