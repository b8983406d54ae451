package config

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/caddyserver/caddy/v2"
)

var placeholder = regexp.MustCompile(`\{(env|file)\.[^{}]+\}`)

// HasPlaceholder reports whether Expand has anything to do.
func HasPlaceholder(text string) bool { return placeholder.MatchString(text) }

// Expand replaces {env.NAME} and {file.PATH}, once. Other braces are text, as
// they may be in a secret. A placeholder that comes out empty is an error.
func Expand(text string) (string, error) {
	var failure error
	expanded := placeholder.ReplaceAllStringFunc(text, func(name string) string {
		value, _ := caddy.NewReplacer().GetString(strings.Trim(name, "{}"))
		value = strings.TrimRight(strings.TrimPrefix(value, "\ufeff"), "\r\n")
		if value == "" && strings.HasPrefix(name, "{env.") {
			failure = cmp.Or(failure, fmt.Errorf("%s is not set, or is empty; set it in Caddy's environment", name))
		} else if value == "" {
			failure = cmp.Or(failure, fmt.Errorf("%s cannot be read, or is empty; check the path, and that Caddy's user may read it", name))
		}
		return value
	})
	return expanded, failure
}
