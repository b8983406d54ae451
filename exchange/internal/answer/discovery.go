package answer

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/wire"
)

// IsDiscovery recognises OpenID Connect's and RFC 8414's documents, with the
// issuer's path before or after.
func IsDiscovery(path string) bool {
	_, rest, wellKnown := strings.Cut(path, "/.well-known/")
	name, _, _ := strings.Cut(rest, "/")
	return wellKnown && (name == "openid-configuration" || name == "oauth-authorization-server")
}

// ServeDiscovery adds grant types to the upstream's document, if its token
// endpoint is ours. Any other, or one that cannot be read, passes as it is.
func ServeDiscovery(
	w http.ResponseWriter, in *http.Request, next func(http.ResponseWriter, *http.Request) error,
	grantTypes []string, ours func(tokenEndpoint string) bool,
) error {
	out := in.Clone(in.Context())
	for _, name := range [...]string{"Accept-Encoding", "If-Modified-Since", "If-None-Match", "Range"} {
		out.Header.Del(name)
	}
	response := Intercept(w, true, func(status int) bool { return status == http.StatusOK })
	err := response.Run(out, next)
	if response.Passed() {
		return err
	}
	if err != nil {
		response.Discard()
		return err
	}
	var announced []byte
	if body, err := response.decoded(); err == nil {
		announced = announce(body, grantTypes, ours)
	}
	response.Send(announced)
	return nil
}

// announce returns the document with the grant types added, or nil.
func announce(document []byte, grantTypes []string, ours func(string) bool) []byte {
	const name = "grant_types_supported"
	members, err := wire.ReadObject(document)
	if err != nil || !ours(tokenEndpoint(members)) {
		return nil
	}
	types := []string{"authorization_code", "implicit"} // what its absence means (RFC 8414 §2)
	place := slices.IndexFunc(members, func(m wire.Member) bool { return m.Name == name })
	if place < 0 {
		place = len(members)
		members = append(members, wire.Member{})
	} else if err := json.Unmarshal(members[place].Value, &types); err != nil {
		return nil
	}
	isListed := func(grantType string) bool { return slices.Contains(types, grantType) }
	lacking := slices.DeleteFunc(slices.Clone(grantTypes), isListed)
	if len(lacking) == 0 {
		return nil
	}
	list, _ := json.Marshal(append(types, lacking...))
	members[place] = wire.NewMember(name, list)
	return wire.WriteObject(members)
}

// tokenEndpoint is "" if the document names none.
func tokenEndpoint(members []wire.Member) (address string) {
	for _, member := range members {
		if member.Name == "token_endpoint" {
			_ = json.Unmarshal(member.Value, &address)
		}
	}
	return address
}
