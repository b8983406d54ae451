package trust

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/urls"
)

const (
	// maxMetadata is three times the size of eduGAIN.
	maxMetadata     = 256 << 20
	fetchTimeout    = 2 * time.Minute
	responseTimeout = 15 * time.Second
	maxRedirects    = 5
)

// errNoSuchEntity is a 404 from a Metadata Query service.
var errNoSuchEntity = errors.New("the service does not know the entity")

// newClient holds every redirect to the rules for a configured URL. Otherwise a
// server could send the fetch to plain http, where anyone on the path could supply keys.
func newClient(roots *x509.CertPool, signed, sameHost bool) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment,
			// IIS renegotiates once to ask for a client certificate, even an optional one.
			TLSClientConfig: &tls.Config{
				RootCAs: roots, MinVersion: tls.VersionTLS12, Renegotiation: tls.RenegotiateOnceAsClient,
			},
			TLSHandshakeTimeout:   responseTimeout,
			ResponseHeaderTimeout: responseTimeout,
			IdleConnTimeout:       time.Minute,
		},
		CheckRedirect: func(next *http.Request, via []*http.Request) error {
			last := via[len(via)-1].URL
			switch {
			case len(via) > maxRedirects:
				return errors.New("too many redirects")
			case last.Scheme == "https" && next.URL.Scheme != "https":
				return errors.New("it redirects from https to a weaker scheme")
			case sameHost && next.URL.Host != last.Host:
				return errors.New("it redirects to another host")
			}
			return urls.CheckSource(next.URL.String(), signed)
		},
	}
}

type remoteOrigin struct {
	keeper  *Keeper
	client  *http.Client
	service Location
	url     string
	limit   int64
	timeout time.Duration
	query   bool // a Metadata Query: 404 is an answer

	// current and digest describe the version that the Source holds.
	current copyHeader
	digest  [sha256.Size]byte
	// maxAge is how long the last response may be used, or zero if the response did not say.
	maxAge time.Duration
}

// fetch implements origin. The timeout covers the body too, so a slow server
// cannot hold a refresh open.
func (o *remoteOrigin) fetch(ctx context.Context) ([]byte, func(), error) {
	limited, cancel := context.WithTimeout(ctx, o.timeout)
	defer cancel()
	response, err := o.get(limited)
	if err != nil {
		return nil, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	o.maxAge = maxAgeOf(response.Header)
	switch status := response.StatusCode; {
	case status == http.StatusNotModified:
		return nil, nil, nil
	case status == http.StatusNotFound && o.query:
		return nil, nil, errNoSuchEntity
	case status != http.StatusOK:
		return nil, nil, fmt.Errorf("the server answered %d", status)
	}
	data, err := o.read(response)
	if err != nil {
		return nil, nil, err
	}
	digest := sha256.Sum256(data)
	if digest == o.digest {
		return nil, nil, nil
	}
	keep := func() {
		o.current = copyHeaderOf(response.Header)
		o.digest = digest
		o.store(data)
	}
	return data, keep, nil
}

// forget implements origin.
func (o *remoteOrigin) forget() {
	o.current = copyHeader{}
	o.digest = [sha256.Size]byte{}
}

// get sends the request, which is conditional if the Source holds a version.
func (o *remoteOrigin) get(ctx context.Context) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, o.url, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/samlmetadata+xml, application/xml;q=0.9, */*;q=0.1")
	if o.current.ETag != "" {
		request.Header.Set("If-None-Match", o.current.ETag)
	} else if o.current.LastModified != "" {
		request.Header.Set("If-Modified-Since", o.current.LastModified)
	}
	response, err := o.client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // a url.Error prints the URL, whose query may be a secret
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return nil, fmt.Errorf("%w; if a private authority issued the server's certificate, "+
			"name that one's with `ca <file>`, or --ca for init", err)
	}
	return response, err
}

// copyHeaderOf takes from a response what makes the next request conditional.
func copyHeaderOf(header http.Header) copyHeader {
	result := copyHeader{Version: copyVersion, ETag: header.Get("Etag")}
	// A date cannot tell apart two versions of the same second (RFC 9110 §8.8.2.2).
	modified := header.Get("Last-Modified")
	if modified != header.Get("Date") {
		result.LastModified = modified
	}
	return result
}

// maxAgeOf reads Cache-Control. Its result is zero, or at least minInterval.
func maxAgeOf(header http.Header) (maxAge time.Duration) {
	directives := strings.ToLower(strings.Join(header.Values("Cache-Control"), ","))
	for directive := range strings.SplitSeq(directives, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(directive), "=")
		switch name {
		case "no-cache", "no-store":
			if value == "" {
				return minInterval
			}
		case "max-age":
			seconds, err := strconv.ParseUint(strings.Trim(value, `"`), 10, 31)
			if err == nil {
				maxAge = max(time.Duration(seconds)*time.Second, minInterval)
			}
		}
	}
	return maxAge
}

// read returns a body of up to o.limit bytes. A server may leave out
// Content-Length or compress the body, so the bytes are counted as well.
func (o *remoteOrigin) read(response *http.Response) ([]byte, error) {
	if response.ContentLength > o.limit {
		return nil, o.tooLarge()
	}
	data, err := io.ReadAll(io.LimitReader(response.Body, o.limit+1))
	if int64(len(data)) > o.limit {
		return nil, o.tooLarge()
	}
	return data, err
}

func (o *remoteOrigin) tooLarge() error { return fmt.Errorf("it is larger than %d MiB", o.limit>>20) }
