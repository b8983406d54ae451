package interop

import (
	"fmt"
	"net/http"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/test/rig"
)

// Node resets the connection after its 431, so Caddy sees a response that breaks
// off, or now and then only the reset. Either way the log must name the size.
func TestHeadersTooLargeForNode(t *testing.T) {
	need(t, "Node", "node", "--version")
	port := st.FreePort()
	server := fmt.Sprintf("require('http').createServer((_, response) => response.end()).listen(%d, '127.0.0.1')", port)
	node := st.Start(t, st.Command(t, "node", "-e", server), port)
	c := rig.New(t)
	c.Configure(c.Site(rig.Issuer("attribute groups"), node.Address())).Start()

	reasons := map[any]int{}
	for range 20 {
		reply := rig.Post(t, c.Token(), rig.Grant(rig.Fresh(st.Draft{Attributes: st.Groups(300)})))
		st.Equal(t, "answer", [...]any{reply.Status, reply.Field("error")}, [...]any{http.StatusBadGateway, "server_error"})
		line := c.Logged(`"id":"` + reply.Field("error_id"))
		st.Contains(t, fmt.Sprint(line["detail"]), "bytes of those", "--max-http-header-size")
		reasons[line["reason"]]++
	}
	if reasons["headers_too_large"] == 0 {
		t.Errorf("the reasons were %v, and never headers_too_large", reasons)
	}
}
