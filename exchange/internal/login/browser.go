package login

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

// net/http holds cookies and URLs to their RFCs. Old servers were only ever
// tried with browsers, so these functions read them as a browser does.

var (
	// percent is an escape, or a % that begins none.
	percent   = regexp.MustCompile(`%([[:xdigit:]]{2})?`)
	sessionID = regexp.MustCompile(`(?i);jsessionid=[^/;]*$`)
)

// cookiesIn takes any name and any value (RFC 6265 §5.2).
func cookiesIn(response http.Header) []*http.Cookie {
	var all []*http.Cookie
	for _, line := range response.Values("Set-Cookie") {
		pair, attributes, _ := strings.Cut(line, ";")
		name, value, named := strings.Cut(pair, "=")
		if !named {
			value = name
			name = ""
		}
		cookie, err := http.ParseSetCookie("name=value;" + attributes)
		if err != nil || strings.TrimSpace(name+value) == "" {
			continue
		}
		cookie.Name = strings.TrimSpace(name)
		cookie.Value = strings.TrimSpace(value)
		// A server deletes a cookie by a date in the past.
		for _, layout := range [...]string{"Mon, 02-Jan-06 15:04:05 MST", time.RFC850, time.ANSIC} {
			if expires, err := time.Parse(layout, cookie.RawExpires); err == nil {
				cookie.Expires = expires
			}
		}
		all = append(all, cookie)
	}
	return all
}

// cookieHeader sends each as it came.
func cookieHeader(cookies []*http.Cookie) string {
	var pairs []string
	for _, cookie := range cookies {
		if cookie.Name == "" {
			pairs = append(pairs, cookie.Value)
		} else {
			pairs = append(pairs, cookie.Name+"="+cookie.Value)
		}
	}
	return strings.Join(pairs, "; ")
}

// location returns where a response from an address leads, or nil.
func location(from *url.URL, response http.Header) *url.URL {
	locations := slices.Compact(slices.Clone(response.Values("Location")))
	if len(locations) != 1 {
		return nil
	}
	var escaped []byte
	for _, c := range []byte(strings.ReplaceAll(strings.TrimSpace(locations[0]), "\t", "")) {
		if c <= ' ' || c > '~' || c == '"' || c == '<' || c == '>' {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	rest, fragment, _ := strings.Cut(string(escaped), "#")
	place, _, _ := strings.Cut(rest, "?")
	query := rest[len(place):]
	place = escapeStrayPercents(strings.ReplaceAll(place, `\`, "/"))
	next, _ := from.Parse(place + query + "#" + escapeStrayPercents(fragment))
	return next
}

func escapeStrayPercents(text string) string {
	return percent.ReplaceAllStringFunc(text, func(found string) string {
		if found == "%" {
			return "%25"
		}
		return found
	})
}

// queryOf keeps a parameter that has a semicolon or a stray % in it.
func queryOf(address *url.URL) url.Values {
	query, _ := url.ParseQuery(escapeStrayPercents(strings.ReplaceAll(address.RawQuery, ";", "%3B")))
	return query
}

// placeOf is all that comes before the query, less what servers add or drop when
// they send a URL back: a default port, the slash of an empty path, and ;jsessionid.
func placeOf(address *url.URL) string {
	bare := url.URL{Scheme: address.Scheme, Opaque: address.Opaque, User: address.User, Host: address.Host}
	switch bare.Scheme {
	case "https":
		bare.Host = strings.TrimSuffix(bare.Host, ":443")
	case "http":
		bare.Host = strings.TrimSuffix(bare.Host, ":80")
	}
	path := sessionID.ReplaceAllString(address.EscapedPath(), "")
	if path == "" && bare.Host != "" {
		path = "/"
	}
	return bare.String() + path
}
