package exchange

import (
	"io"
	"net/http"
	"strings"
)

// removeReserved removes the reserved headers now, and the reserved trailers when
// they arrive, at the end of the body.
func removeReserved(r *http.Request) {
	stripReserved(r.Header)
	if stripReserved(r.Trailer); r.Trailer != nil && r.Body != nil {
		r.Body = trailerFilter{r.Body, r.Trailer}
	}
}

type trailerFilter struct {
	io.ReadCloser
	trailer http.Header
}

func (f trailerFilter) Read(p []byte) (int, error) {
	n, err := f.ReadCloser.Read(p)
	if err != nil {
		stripReserved(f.trailer)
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
