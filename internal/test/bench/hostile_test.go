package bench

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

func numbered(count int, format string) string {
	var all strings.Builder
	for i := range count {
		fmt.Fprintf(&all, format, i)
	}
	return all.String()
}

// dearShape is content that makes much work for its size: as many units as fit
// and the limits allow, in an element with some attributes.
type dearShape struct {
	name, declarations string
	unit               func(i int) string
	most               int
}

func dearShapes() []dearShape {
	same := func(unit string) func(int) string { return func(int) string { return unit } }
	short, long := numbered(60, ` xmlns:p%[1]d="u%[1]d"`), numbered(60, ` xmlns:p%[1]d="`+strings.Repeat("u", 250)+`%02[1]d"`)
	used := numbered(60, ` p%d:a=""`)
	prefixed, reversed := "<a"+used+"/>", ""
	for i := range 60 {
		reversed = fmt.Sprintf(` a%02d=""`, i) + reversed
	}
	return []dearShape{
		{"empty elements", "", same("<a/>"), 19900},
		{"nesting", "", same(strings.Repeat("<a>", 27) + strings.Repeat("</a>", 27)), 730},
		{"comments", "", same("x<!---->"), 59000},
		{"instructions", "", same("x<?a?>"), 59000},
		{"references", "", same("&#13;"), 1 << 20},
		{"line endings", "", same("\r"), 1 << 20},
		{"escapes", "", same("<a b='" + strings.Repeat(`"`, 1000) + "'/>"), 1 << 20},
		{"attributes out of order", "", same("<a" + reversed + "/>"), 1900},
		{"prefixed attributes", short + `><w` + used, same(prefixed), 1900},
		{"the same, long namespace names", long, same(prefixed), 1900},
		{"the same, declared once", long + `><w` + used, same(prefixed), 1900},
		{"tags that all differ", short, func(i int) string { return fmt.Sprintf(`<a xmlns:q%d="u"/>`+strings.Repeat(" ", 80), i) }, 19900},
		{"the same, few in scope", "", func(i int) string { return fmt.Sprintf(`<a xmlns:q%d="u"/>`+strings.Repeat(" ", 20), i) }, 19900},
	}
}

func (s dearShape) content(size int) string {
	var units strings.Builder
	for i := 0; i < s.most && units.Len() < size-len(s.declarations); i++ {
		units.WriteString(s.unit(i))
	}
	return "<w" + s.declarations + ">" + units.String() + strings.Repeat("</w>", 1+strings.Count(s.declarations, "<w"))
}

// BenchmarkHostile compares the time that a built Caddy takes over the dearest
// requests and over an honest one of the same size. Each is a signed assertion
// whose content was replaced, so that all of it is canonicalized.
func BenchmarkHostile(b *testing.B) {
	c := rig.NewPlain(b)
	c.Configure(c.Site(rig.Issuer("accept reuse"), newUpstream(b))).Start()
	cpu := func(xml string, status int) float64 {
		body, before, count := rig.Grant(xml), c.CPU(), 0
		for ; c.CPU()-before < 400*time.Millisecond; count++ {
			st.Equal(b, "status", rig.Post(b, c.Token(), body).Status, status)
		}
		return (c.CPU() - before).Seconds() * 1000 / float64(count)
	}
	sign := func(attributes string) string {
		return st.Sign(st.Edit(st.Draft{Now: time.Now(), Lifetime: time.Hour, Attributes: attributes}.XML(), " ID=", st.XSI+" ID="))
	}
	hollow, groupSize := sign(st.Attribute("a", "@@")), len(st.Typed(st.Groups(2), ""))-len(st.Typed(st.Groups(1), ""))
	fmt.Printf("\n%-32s %s\n", "ms, and times an honest one", "at up to 20, 80 and 760 KB")
	for _, shape := range dearShapes() {
		fmt.Printf("%-32s", shape.name)
		for _, size := range []int{20_000, 80_000, 760_000} {
			content := shape.content(size)
			honest := cpu(sign(st.Typed(st.Groups(len(content)/groupSize), "")), http.StatusOK)
			dear := cpu(st.Edit(hollow, "@@", content), http.StatusBadRequest)
			fmt.Printf(" %6.1f (%4.1f)", dear, dear/honest)
		}
		fmt.Println()
	}
}
