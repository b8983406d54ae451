package exchange

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode/utf16"
)

// guardReserved removes the reserved headers now, and the reserved trailers when
// they arrive, at the end of the body.
func guardReserved(r *http.Request) {
	stripReserved(r.Header)
	if stripReserved(r.Trailer); r.Trailer != nil && r.Body != nil {
		r.Body = trailerGuard{r.Body, r.Trailer}
	}
}

type trailerGuard struct {
	io.ReadCloser
	trailer http.Header
}

func (g trailerGuard) Read(p []byte) (int, error) {
	n, err := g.ReadCloser.Read(p)
	if err != nil {
		stripReserved(g.trailer)
	}
	return n, err
}

// stripReserved removes X-Saml-* in any letter case and with any separator: CGI
// and its heirs read X_Saml_Subject and X.Saml.Subject as X-Saml-Subject.
func stripReserved(header http.Header) {
	separator := func(c byte) bool { return (c|0x20 < 'a' || c|0x20 > 'z') && (c < '0' || c > '9') }
	for name := range header {
		if len(name) >= len("X-Saml-") && name[0]|0x20 == 'x' && separator(name[1]) &&
			strings.EqualFold(name[2:6], "saml") && separator(name[6]) {
			delete(header, name)
		}
	}
}

// detach returns the copy of a request that will go to the upstream. A proxy
// drops whatever Connection names, so that is done here, before anything is
// judged or set: else a client could strip our headers, or credentials that we
// had counted on.
func detach(in *http.Request) *http.Request {
	out := in.Clone(in.Context())
	for _, list := range in.Header.Values("Connection") {
		for name := range strings.SplitSeq(list, ",") {
			// We set Content-Type anew, so it may stay to be read.
			if name = strings.TrimSpace(name); !strings.EqualFold(name, "Content-Type") {
				out.Header.Del(name)
			}
		}
	}
	out.Header.Del("Connection")
	return out
}

// setGrantHeaders describes the verified grant.
func (a *attempt) setGrantHeaders(header http.Header) error {
	grant := a.grant
	setEscaped(header, "X-Saml-Subject", a.subject)
	if grant.party.Policy.SubjectAttribute == "" {
		setEscaped(header, "X-Saml-Subject-Format", grant.SubjectFormat)
	}
	setEscaped(header, "X-Saml-Issuer", grant.Issuer)
	setEscaped(header, "X-Saml-Assertion-Id", grant.ID)
	setEscaped(header, "X-Saml-Expires", grant.Expires.Format(time.RFC3339))
	authentication, _ := grant.authentication()
	if !authentication.Instant.IsZero() {
		setEscaped(header, "X-Saml-Authn-Instant", authentication.Instant.Format(time.RFC3339))
	}
	setEscaped(header, "X-Saml-Authn-Context", authentication.Context)
	attributes := grant.passedAttributes()
	if len(attributes) == 0 {
		return nil
	}
	encoded, err := json.Marshal(attributes)
	header.Set("X-Saml-Attributes", asciiJSON(string(encoded)))
	return err
}

// setEscaped percent-encodes % and every byte outside printable ASCII, and a
// space at either end, which HTTP would trim. An empty value sets nothing.
func setEscaped(header http.Header, name, value string) {
	if value == "" {
		return
	}
	escaped := make([]byte, 0, len(value))
	for i := range len(value) {
		if c := value[i]; c == '%' || c < ' ' || c > '~' || c == ' ' && (i == 0 || i == len(value)-1) {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	header.Set(name, string(escaped))
}

func asciiJSON(text string) string {
	var ascii strings.Builder
	for _, r := range text {
		if r <= '~' {
			ascii.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&ascii, `\u%04x`, unit)
		}
	}
	return ascii.String()
}
