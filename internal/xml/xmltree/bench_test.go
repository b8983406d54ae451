package xmltree

import (
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// BenchmarkParse reads a signed assertion of about 4 KB, with an XML declaration and without.
func BenchmarkParse(b *testing.B) {
	limits := Limits{Depth: 32, Elements: 1000, Attributes: 64, Namespaces: 64, NamespaceName: 256, Prefix: 64}
	assertion := st.Sign(st.Draft{Attributes: st.Typed(st.Groups(4), st.XS+st.XSI)}.XML())
	for _, c := range []struct{ name, document string }{
		{"bare", assertion},
		{"declared", `<?xml version="1.0" encoding="UTF-8"?>` + assertion},
	} {
		b.Run(c.name, func(b *testing.B) {
			document := []byte(c.document)
			b.SetBytes(int64(len(document)))
			b.ReportAllocs()
			for b.Loop() {
				st.Must(Parse(document, limits))
			}
		})
	}
}
