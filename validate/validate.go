// Package validate judges SAML 2.0 bearer assertions by RFC 7522 §3: bytes,
// trust and a time go in; a verified [Assertion] or a [Refusal] comes out.
//
// It does no I/O and keeps no state. It does not detect replays (see package
// replay), build certificate chains or check revocation.
package validate

import (
	"cmp"
	"crypto/rsa"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmlenc"
)

// Validator holds what an authorization server expects of every assertion. It
// is safe for concurrent use.
type Validator struct {
	Trust Trust
	// Audiences are the names of the server.
	Audiences []string
	// SoleAudience, unless empty, is the only Audience that an assertion may have.
	// It replaces Audiences and those of the Issuer.
	SoleAudience string
	// Recipients are the URLs at which it takes assertions.
	Recipients []string
	// ClockSkew is allowed on every comparison with the present.
	ClockSkew time.Duration
	// MaxLifetime is how far ahead an expiry may lie. Zero sets no bound.
	MaxLifetime time.Duration
	// DecryptionKeys open encrypted assertions, IDs and attributes.
	DecryptionKeys []*rsa.PrivateKey

	// TryCBC, TryResponse and TrySignedResponse say that some issuer has the Accept
	// of that name. The choice to go on must be made before the issuer is known;
	// the real issuer is then held to its own setting.
	TryCBC, TryResponse, TrySignedResponse bool
}

// Delivery is how an assertion arrived.
type Delivery struct {
	Time time.Time
	// From is the sender, for issuers with CheckAddress.
	From netip.Addr
}

// Validate returns the claims of an acceptable assertion. Its error is always
// a [*Refusal].
func (v *Validator) Validate(document []byte, delivery Delivery) (*Assertion, error) {
	report := v.Judge(document, delivery)
	if report.Refusal != nil {
		return nil, report.Refusal
	}
	return &report.Claims, nil
}

// Judge is Validate for callers that also log who was refused.
func (v *Validator) Judge(document []byte, delivery Delivery) *Report {
	return v.judge(document, delivery, false)
}

// Explain gives the verdict of Judge, but goes on past a bad signature and
// lists every rule. It is for an operator's tools, not for serving requests.
func (v *Validator) Explain(document []byte, delivery Delivery) *Report {
	return v.judge(document, delivery, true)
}

// judgement is the state of one validation.
type judgement struct {
	*Validator
	Delivery
	Report

	explain   bool
	issuer    *Issuer
	decrypter xmlenc.Decrypter

	// How the assertion was wrapped.
	inResponse, encrypted, encryptedCBC bool
	cipher                              string
	// proof is the signature that holds, once one does.
	proof proof
	// response is nil unless the signature of a Response may have to stand for the assertion's.
	response *signedResponse
	// asSent are the namespaces that were in scope at each encrypted element before
	// canonicalization dropped those that only its plaintext uses. No signature covers them.
	asSent map[*etree.Element][]etree.Attr
}

func (v *Validator) judge(document []byte, delivery Delivery, explain bool) *Report {
	j := &judgement{
		Validator: v, Delivery: delivery, explain: explain,
		issuer:    &Issuer{},
		decrypter: xmlenc.Decrypter{Keys: v.DecryptionKeys, Operations: maxKeyOperations},
	}
	root, refusal := j.unwrap(document)
	if j.rule("document", refusal) && j.rule("structure", j.readHeader(root)) {
		j.Verified = j.authenticate(root)
		// From here on, root is the tree that was hashed.
		if j.Verified || explain {
			j.readClaims(root)
		}
	}
	if j.encrypted && !j.Verified && j.Refusal.Reason != ResponseNotAccepted {
		j.conceal()
	}
	report := j.Report // a copy, so that the tree can be collected
	return &report
}

func (j *judgement) readClaims(root *etree.Element) {
	subject, name, refusal := j.readSubject(root)
	j.rule("subject", refusal)
	expiry := j.judgeConditions(root)
	if subject != nil {
		j.judgeConfirmations(subject, name, expiry)
	}
	j.rule("statements", j.readStatements(root))
}

// conceal makes every failure read alike, from decryption until a signature
// shows that the plaintext is its own issuer's.
func (j *judgement) conceal() {
	// Nobody can alter AES-GCM data, so an outage gives nothing away.
	if j.Refusal.Reason == KeysUnavailable {
		if !j.encryptedCBC {
			return
		}
		j.Refusal.Reason = UnknownIssuer
	}
	j.Refusal.Message, j.Refusal.Secret = concealed, true
}

// rule records an outcome and reports whether the rule held.
func (j *judgement) rule(name string, refusal *Refusal) bool {
	if j.Refusal == nil {
		j.Refusal = refusal
	}
	if j.explain {
		check := Check{Rule: name, OK: refusal == nil}
		if check.OK {
			check.Detail = j.describe(name)
		} else {
			check.Detail = refusal.Detail
		}
		j.Checks = append(j.Checks, check)
	}
	return refusal == nil
}

// need records a leniency without which the assertion would be refused.
func (j *judgement) need(leniency string, needed bool) {
	if needed && !slices.Contains(j.Leniencies, leniency) {
		j.Leniencies = append(j.Leniencies, leniency)
	}
}

func (j *judgement) note(format string, args ...any) {
	if len(j.Notes) >= maxNotes {
		return
	}
	if note := fmt.Sprintf(format, args...); !slices.Contains(j.Notes, note) {
		j.Notes = append(j.Notes, note)
	}
}

func (j *judgement) clockSkew() time.Duration { return *cmp.Or(j.issuer.ClockSkew, &j.ClockSkew) }
