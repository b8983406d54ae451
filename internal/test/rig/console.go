package rig

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"

	st "github.com/caddysamlbearer/caddy-saml-bearer/internal/samltest"
)

// Step is a command of a page's console blocks, and what it prints.
type Step struct{ Command, Output string }

var (
	consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")
	command      = regexp.MustCompile(`^(?:.*\\\n)*.*\n`)
)

// Steps returns those of a page, in order.
func Steps(page string) []Step {
	var steps []Step
	for _, block := range consoleBlock.FindAllStringSubmatch(page, -1) {
		for _, text := range strings.Split("\n"+block[1], "\n$ ")[1:] {
			text = strings.TrimSuffix(text, "\n") + "\n"
			typed := command.FindString(text)
			steps = append(steps, Step{strings.TrimSpace(typed), strings.TrimSpace(text[len(typed):])})
		}
	}
	return steps
}

// Type runs a step in a shell, with this Caddy as caddy and ./caddy, and holds it
// to its output, in which … is any text. One that ends in & runs until the test ends.
func (c *Caddy) Type(step Step) {
	c.t.Helper()
	_ = os.Symlink(c.Binary, filepath.Join(c.Dir, "caddy")) // once
	text, background := strings.CutSuffix(step.Command, "&")
	cmd := st.Command(c.t, "sh", "-c", text)
	cmd.Dir, cmd.Env = c.Dir, append(c.Command().Env, "PATH="+c.Dir+":"+os.Getenv("PATH"), "XDG_DATA_HOME="+c.Dir+"/data", "XDG_CONFIG_HOME="+c.Dir+"/data")
	if background {
		cmd.Args[2] = "exec " + text
		st.Must(0, cmd.Start())
		c.t.Cleanup(func() { _ = cmd.Wait() })
		return
	}
	out, _ := cmd.CombinedOutput()
	want := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(step.Output), "…", ".*") + "$")
	if got := strings.TrimSpace(string(out)); !want.MatchString(got) {
		c.t.Fatalf("$ %s\n%s\nThe page has:\n%s", step.Command, got, step.Output)
	}
}
