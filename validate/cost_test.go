package validate_test

import (
	"strings"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	v "github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

func measure(b *testing.B, name, xml string, want v.Reason) {
	b.Run(name, func(b *testing.B) {
		s, document := newServer(), []byte(xml)
		b.ReportAllocs()
		for b.Loop() {
			if refusal := s.Judge(document, s.delivery).Refusal; (refusal == nil) != (want == accepted) || refusal != nil && refusal.Reason != want {
				b.Fatalf("got %v, want %q", refusal, want)
			}
		}
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(xml)), "ns/byte")
	})
}

// BenchmarkScale shows linear cost as a level ns/byte, at 1, 10 and 100 times
// 4 KB of each shape that could hide something quadratic.
func BenchmarkScale(b *testing.B) {
	declared := numbered(60, ` xmlns:p%[1]d="urn:%[1]d"`)
	for _, shape := range []struct{ name, unit, onRoot string }{
		{"groups", "<saml:AttributeValue>CN=Group,OU=Security Groups,DC=example,DC=com</saml:AttributeValue>", ""},
		{"comments", "x<!---->", ""},
		{"attributes", "<a" + numbered(60, ` a%d=""`) + "/>", ""},
		{"prefixed attributes", "<a" + numbered(60, ` p%d:a=""`) + "/>", declared},
		{"namespaces in scope", "<p59:a>sixteen bytes ...</p59:a>", declared},
		{"depth", strings.Repeat("<a>sixteen bytes ...", 28) + strings.Repeat("</a>", 28), ""},
	} {
		for i, times := range []int{1, 10, 100} {
			content := strings.Repeat(shape.unit, times*4000/len(shape.unit))
			// One value is changed after signing, so the whole is canonicalized before it is refused.
			xml := st.Edit(st.Sign(st.Edit(holding("x"), " ID=", shape.onRoot+" ID=")), ">x<", ">"+content+"<")
			measure(b, shape.name+"/"+[]string{"1x", "10x", "100x"}[i], xml, v.BadSignature)
		}
	}
}

// BenchmarkPastALimit is the cost of refusing the worst that fits in 1 MiB of base64.
func BenchmarkPastALimit(b *testing.B) {
	fill := func(unit string) string { return strings.Repeat(unit, 780000/len(unit)) }
	measure(b, "DOCTYPE", "<!DOCTYPE a ["+fill(`<!ENTITY a "a">`)+"]><a/>", v.Doctype)
	measure(b, "depth", fill("<a>"), v.LimitExceeded)
	measure(b, "elements", "<a>"+fill("<a/>"), v.LimitExceeded)
	measure(b, "one tag", "<a"+fill(` a=""`)+"/>", v.LimitExceeded)
	measure(b, "nodes", "<a>"+fill("x<?a?>"), v.LimitExceeded)
	measure(b, "attributes", "<a>"+fill("<a"+numbered(60, ` a%d=""`)+"/>")+nested(40), v.LimitExceeded)
	measure(b, "blanked attributes", "<a>"+strings.Repeat("<a b='\n'/>", 20001), v.LimitExceeded)
}
