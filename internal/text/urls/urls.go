// Package urls has the small rules for URLs: where keys may come from, and how to show or compare one.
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
	if err != nil || !isWeb(address) {
		return errors.New("it is not an https URL; for a file, write its path")
	}
	if address.Scheme == "https" || signed || IsLoopback(address.Hostname()) {
		return nil
	}
	return errors.New("over plain http anyone on the path could supply keys; use https, or add `signed_by <file>`")
}

func isWeb(address *url.URL) bool {
	return address.Host != "" && (address.Scheme == "https" || address.Scheme == "http")
}

// IsLoopback goes by the name alone.
func IsLoopback(host string) bool {
	if host == "localhost" {
		return true
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback()
}

// Display returns a location without the parts of a URL that may be secret.
func Display(location string) string {
	if !IsURL(location) {
		return location
	}
	address, err := url.Parse(location)
	if err == nil {
		address.User = nil
		address.RawQuery = ""
		return address.String()
	}
	// A URL with a placeholder for its host, for instance, does not parse.
	scheme, rest, _ := strings.Cut(location, "://")
	afterUser := rest[strings.LastIndexByte(rest, '@')+1:]
	hostAndPath, _, _ := strings.Cut(afterUser, "?")
	return scheme + "://" + hostAndPath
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
