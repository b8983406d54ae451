package rig

import (
	"os"
	"os/exec"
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

// Shell prepares a line of shell in the instance's environment, with this Caddy as caddy.
func (c *Caddy) Shell(line string) *exec.Cmd {
	bin := c.t.TempDir()
	st.Must(0, os.Symlink(c.Binary, filepath.Join(bin, "caddy")))
	cmd := st.Command(c.t, "sh", "-c", line)
	cmd.Dir, cmd.Env = c.Dir, append(c.Command().Env, "PATH="+bin+":"+os.Getenv("PATH"))
	return cmd
}

// Type runs a step in a shell that has ./caddy too, and holds it to its output, in which … is any text.
// One that ends in & runs until the test ends.
func (c *Caddy) Type(step Step) {
	c.t.Helper()
	text, background := strings.CutSuffix(step.Command, "&")
	_ = os.Symlink(c.Binary, filepath.Join(c.Dir, "caddy")) // once
	cmd := c.Shell(text)
	cmd.Env = append(cmd.Env, "XDG_DATA_HOME="+c.Dir+"/data", "XDG_CONFIG_HOME="+c.Dir+"/data")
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
