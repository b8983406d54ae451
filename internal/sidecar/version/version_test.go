package version

import (
	"runtime/debug"
	"testing"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

func TestEachWayOfBuilding(t *testing.T) {
	const commit = "v0.0.0-20300131120000-0123456789ab"
	checkout := &debug.Module{Path: "/src", Version: "(devel)"}
	for _, c := range []struct {
		name, version string
		replace       *debug.Module
		want          string
	}{
		{"a tag", "v1.2.3", nil, "v1.2.3"},
		{"a commit", commit, nil, commit},
		{"a fork", "v0.0.0", &debug.Module{Path: "example.com/fork", Version: commit}, commit},
		{"a checkout", "v0.0.0", checkout, source + "-local"},
		{"a checkout with no version", "v0.0.0-00010101000000-000000000000", checkout, source + "-local"},
		{"a checkout, by make", "v0.0.0-git-0123abc-dirty", checkout, source + "-0123abc-dirty"},
		{"a tagged checkout, by make", "v1.2.3", checkout, "v1.2.3"},
	} {
		t.Run(c.name, func(t *testing.T) {
			deps := []*debug.Module{{Path: module, Version: c.version, Replace: c.replace}, {Path: "other", Version: "v9.9.9"}}
			st.Equal(t, "version", moduleIn(&debug.BuildInfo{Deps: deps}), c.want)
		})
	}
	st.Equal(t, "with no build information", moduleIn(nil), source+"-local")
}
