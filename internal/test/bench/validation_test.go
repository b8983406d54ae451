// Package bench measures the product beside its peers. Run it with `make bench`.
package bench

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml"
	saml2 "github.com/russellhaering/gosaml2"
	dsig "github.com/russellhaering/goxmldsig"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

type contender struct {
	name string
	run  func() error
}

func contenders(xml string) []contender {
	idp, document := st.IdP(), []byte(xml)
	certificate := st.Must(x509.ParseCertificate(idp.DER))
	roots := &dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{certificate}}
	response := st.Edit(st.Response("<saml:Issuer>"+st.Issuer+"</saml:Issuer>"+xml), ` Version=`, ` IssueInstant="`+st.Stamp(time.Now())+`" Destination="`+st.Endpoint+`" Version=`)
	posted, responseBytes := base64.StdEncoding.EncodeToString([]byte(response)), []byte(response)
	digest := sha256.Sum256(document)
	signature := st.Must(idp.Key.Sign(rand.Reader, digest[:], crypto.SHA256))
	ours := validate.Validator{
		Trust:     validate.Issuers{st.Issuer: {Keys: st.Must(validate.ParseKeys(idp.DER))}},
		Audiences: []string{st.Endpoint}, Recipients: []string{st.Endpoint}, MaxLifetime: 2 * time.Hour,
	}
	endpoint := *st.Must(url.Parse(st.Endpoint))
	crewjam := saml.ServiceProvider{EntityID: st.Endpoint, AcsURL: endpoint, AllowIDPInitiated: true, IDPMetadata: &saml.EntityDescriptor{
		EntityID: st.Issuer, IDPSSODescriptors: []saml.IDPSSODescriptor{{SSODescriptor: saml.SSODescriptor{RoleDescriptor: saml.RoleDescriptor{
			KeyDescriptors: []saml.KeyDescriptor{{Use: "signing", KeyInfo: saml.KeyInfo{X509Data: saml.X509Data{
				X509Certificates: []saml.X509Certificate{{Data: base64.StdEncoding.EncodeToString(idp.DER)}},
			}}}},
		}}}},
	}}
	gosaml := &saml2.SAMLServiceProvider{IdentityProviderIssuer: st.Issuer, AssertionConsumerServiceURL: st.Endpoint, AudienceURI: st.Endpoint, IDPCertificateStore: roots}
	return []contender{
		{"ours", func() error {
			_, err := ours.Validate(document, validate.Delivery{Time: time.Now()})
			return err
		}},
		{"floor", func() error {
			sum := sha256.Sum256(document)
			return rsa.VerifyPKCS1v15(certificate.PublicKey.(*rsa.PublicKey), crypto.SHA256, sum[:], signature)
		}},
		{"goxmldsig", func() error {
			tree := etree.NewDocument()
			if err := tree.ReadFromBytes(document); err != nil {
				return err
			}
			_, err := dsig.NewDefaultValidationContext(roots).Validate(tree.Root())
			return err
		}},
		{"crewjam/saml", func() error {
			_, err := crewjam.ParseXMLResponse(responseBytes, nil, endpoint)
			if invalid, ok := errors.AsType[*saml.InvalidResponseError](err); ok {
				return invalid.PrivateErr
			}
			return err
		}},
		{"gosaml2", func() error {
			_, err := gosaml.RetrieveAssertionInfo(posted)
			return err
		}},
	}
}

// sample runs for a tenth of a second.
func sample(run func() error) (micros, bytes, allocations float64, err error) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	start, runs := time.Now(), 0.0
	for ; time.Since(start) < 100*time.Millisecond && err == nil; runs++ {
		err = run()
	}
	micros = float64(time.Since(start).Microseconds()) / runs
	runtime.ReadMemStats(&after)
	return micros, float64(after.TotalAlloc-before.TotalAlloc) / runs, float64(after.Mallocs-before.Mallocs) / runs, err
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkValidation times each contender in turn, seven times over, on one core.
func BenchmarkValidation(b *testing.B) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, shape := range []struct {
		name, onRoot, onValues string
		groups                 int
	}{
		{"typed", st.XS + st.XSI, "", 6}, {"typed", st.XS + st.XSI, "", 130}, {"typed", st.XS + st.XSI, "", 1500},
		{"as Okta sends them", "", st.XS + st.XSI, 72},
	} {
		draft := st.Draft{Now: time.Now(), Lifetime: time.Hour, Attributes: st.Typed(st.Groups(shape.groups), shape.onValues)}
		xml := st.Sign(st.Edit(draft.XML(), " ID=", shape.onRoot+" ID="))
		all := contenders(xml)
		times, rows := make([][]float64, len(all)), make([]string, len(all))
		var ourBytes float64
		for range 7 {
			for i, c := range all {
				micros, bytes, allocations, err := sample(c.run)
				if i == 0 {
					ourBytes = st.Must(bytes, err)
				}
				times[i] = append(times[i], micros)
				rows[i] = fmt.Sprintf("%8.0f µs %6.2f× ours %8.0f KB %6.2f× ours %7.0f allocations", median(times[i]), median(times[i])/median(times[0]), bytes/1000, bytes/ourBytes, allocations)
				if err != nil {
					rows[i] = fmt.Sprintf("refuses it: %.80s", err)
				}
			}
		}
		fmt.Printf("\n%d bytes, %d groups, %s: %.1f times the floor\n", len(xml), shape.groups, shape.name, median(times[0])/median(times[1]))
		for i, c := range all {
			fmt.Printf("  %-13s%s\n", c.name, rows[i])
		}
		if _, err := exec.LookPath("javac"); err == nil {
			out := st.Output(b, st.Command(b, "java", "-XX:ActiveProcessorCount=1", "testdata/Verify.java", st.File(b, xml), st.File(b, st.IdP().PEM())))
			micros := st.Must(strconv.ParseFloat(strings.TrimSpace(out), 64))
			fmt.Printf("  %-13s%8.0f µs %6.2f× ours (parse and signature only)\n", "JDK", micros, micros/median(times[0]))
		}
	}
}
