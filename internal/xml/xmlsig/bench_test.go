package xmlsig

import (
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"
)

// BenchmarkVerify checks the signature of an assertion of about 4 KB. Verify
// changes the tree, so each round includes a parse.
func BenchmarkVerify(b *testing.B) {
	document := []byte(st.Sign(st.Draft{Attributes: st.Typed(st.Groups(4), st.XS+st.XSI)}.XML()))
	keys := []any{st.IdP().Key.Public()}
	b.SetBytes(int64(len(document)))
	b.ReportAllocs()
	for b.Loop() {
		root := st.Must(xmltree.Parse(document, wide()))
		signature := st.Must(Read(root))
		st.Must(signature.Verify(keys))
	}
}
