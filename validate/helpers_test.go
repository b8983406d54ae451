package validate_test

import (
	"crypto/rsa"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// accepted stands where a test expects no reason.
const accepted validate.Reason = ""

// server is a validator that trusts one issuer.
type server struct {
	validate.Validator
	issuer   *validate.Issuer
	delivery validate.Delivery
}

func keysOf(identities ...*st.Identity) []validate.Key {
	var keys []validate.Key
	for _, identity := range identities {
		keys = append(keys, st.Must(validate.ParseKeys([]byte(identity.PEM())))...)
	}
	return keys
}

func newServer() *server {
	issuer := &validate.Issuer{Keys: keysOf(st.IdP())}
	return &server{
		Validator: validate.Validator{
			Trust: validate.Issuers{st.Issuer: issuer}, Audiences: []string{st.Endpoint}, Recipients: []string{st.Endpoint},
			ClockSkew: 2 * time.Minute, MaxLifetime: 2 * time.Hour, DecryptionKeys: []*rsa.PrivateKey{st.Server().Key.(*rsa.PrivateKey)},
		},
		issuer: issuer, delivery: validate.Delivery{Time: st.Noon(), From: netip.MustParseAddr("192.0.2.1")},
	}
}

// expect holds Validate and Explain to one verdict, whose detail has each of the phrases.
func (s *server) expect(t *testing.T, xml string, want validate.Reason, phrases ...string) *validate.Report {
	t.Helper()
	assertion, err := s.Validate([]byte(xml), s.delivery)
	got := &validate.Refusal{}
	if err != nil && !errors.As(err, &got) {
		t.Fatalf("%v is no Refusal", err)
	}
	if got.Reason != want || (assertion == nil) == (err == nil) {
		t.Fatalf("got %q (%s), want %q", got.Reason, got.Detail, want)
	}
	for _, phrase := range phrases {
		if !strings.Contains(got.Detail, phrase) {
			t.Errorf("the detail %q lacks %q", got.Detail, phrase)
		}
	}
	explained := s.Explain([]byte(xml), s.delivery)
	if (explained.Refusal == nil) != (err == nil) || err != nil && *explained.Refusal != *got {
		t.Errorf("Explain says %v, and Validate %v", explained.Refusal, err)
	}
	if (explained.Accepted != nil) != (err == nil) {
		t.Errorf("Explain accepts %v, and Validate says %v", explained.Accepted, err)
	}
	return s.Judge([]byte(xml), s.delivery)
}

func at(offset time.Duration) string { return st.Stamp(st.Noon().Add(offset)) }

// data is the attributes of a SubjectConfirmationData that is good until offset.
func data(offset time.Duration) string {
	return `NotOnOrAfter="` + at(offset) + `" Recipient="` + st.Endpoint + `"`
}

func plain() string { return st.Draft{ID: "_a"}.XML() }

func edited(oldAndNew ...string) string { return st.Edit(plain(), oldAndNew...) }

func without(name string) string { return edited(st.Element(plain(), name), "") }

func twice(name string) string {
	element := st.Element(plain(), name)
	return edited(element, element+element)
}

// window replaces the times of Conditions.
func window(d st.Draft, attributes string) string {
	return st.Edit(d.XML(), `<saml:Conditions NotBefore="`+at(0)+`" NotOnOrAfter="`+at(5*time.Minute)+`"`, "<saml:Conditions "+attributes)
}
