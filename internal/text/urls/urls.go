// Package urls has the rules for where keys may come from, and how to show that.
package urls

import (
	"cmp"
	"errors"
	"net/netip"
	"net/url"
	"path"
	"strings"
)

// IsURL tells a URL from a file's path.
func IsURL(location string) bool { return strings.Contains(location, "://") }

// CheckSource refuses an address from which anyone on the path could supply keys.
func CheckSource(location string, signed bool) error {
	address, err := url.Parse(location)
	if err != nil || address.Host == "" || address.Scheme != "https" && address.Scheme != "http" {
		return errors.New("it is not an https URL; for a file, write its path")
	}
	ip, _ := netip.ParseAddr(address.Hostname())
	if address.Scheme == "http" && !signed && !ip.IsLoopback() && address.Hostname() != "localhost" {
		return errors.New("over plain http anyone on the path could supply keys; use https, or add `signed_by <file>`")
	}
	return nil
}

// Display returns a location without the parts of a URL that may be secret.
func Display(location string) string {
	if !IsURL(location) {
		return location
	}
	if address, err := url.Parse(location); err == nil {
		address.User, address.RawQuery = nil, ""
		return address.String()
	}
	// One with a placeholder for its host, for instance.
	scheme, rest, _ := strings.Cut(location, "://")
	rest, _, _ = strings.Cut(rest[strings.LastIndexByte(rest, '@')+1:], "?")
	return scheme + "://" + rest
}

// Origin returns the scheme, host and port of a URL in one spelling (RFC 6454).
func Origin(address *url.URL) string {
	defaultPort := map[string]string{"http": ":80", "https": ":443"}[address.Scheme]
	return address.Scheme + "://" + strings.TrimSuffix(strings.ToLower(address.Host), defaultPort)
}

// Published returns the path of a document that a block serves. basePath may be empty.
func Published(basePath, name string) string {
	return path.Join(cmp.Or(basePath, "/.well-known/saml-bearer"), name)
}
