// Package version says which build of the module this is.
package version

import (
	"runtime/debug"
	"strings"
)

const (
	// source is the version of this source. Go records none for a build from a checkout.
	source = "v0.3.0"
	module = "github.com/caddysamlbearer/caddy-saml-bearer"
)

// Module is a tag, or a version that ends in a commit, or else that of the source with "-local".
func Module() string {
	info, _ := debug.ReadBuildInfo()
	return moduleIn(info)
}

func moduleIn(info *debug.BuildInfo) string {
	var recorded string
	if info != nil {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module {
				recorded = recordedFor(m)
			}
		}
	}
	// scripts/xcaddy passes the commit of a checkout in this form.
	if commit, found := strings.CutPrefix(recorded, "v0.0.0-git-"); found {
		return source + "-" + commit
	}
	if recorded == "" {
		return source + "-local"
	}
	return recorded
}

// recordedFor is empty where Go, or the command that built it, has only filled the place.
func recordedFor(m *debug.Module) string {
	if m.Replace != nil && recordedFor(m.Replace) != "" {
		return m.Replace.Version
	}
	if m.Version == "(devel)" || m.Version == "v0.0.0" || strings.HasPrefix(m.Version, "v0.0.0-00010101") {
		return ""
	}
	return m.Version
}
