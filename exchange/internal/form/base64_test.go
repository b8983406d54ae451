package form

import (
	"bytes"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// FuzzBase64 holds that strict input has one spelling, which lenient reading shares.
func FuzzBase64(f *testing.F) {
	for _, seed := range []string{"PGEvPg", "PGEvPg==", "P+/ \r\n", "%3D"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		lenient, lenientErr := decodeBase64(text, false)
		if strict, err := decodeBase64(text, true); err == nil && (lenientErr != nil || !bytes.Equal(strict, lenient) || st.Encode(string(strict)) != text) {
			t.Fatalf("%q is read as %q and %q", text, strict, lenient)
		}
	})
}
