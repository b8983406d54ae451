// Package cli is the `caddy saml-bearer` command.
package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"runtime"
	"time"

	"github.com/caddyserver/caddy/v2"
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	"github.com/spf13/cobra"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar/version"
)

// errRefused ends a command with status 1, after it has said why.
var errRefused = errors.New("refused")

// Command returns the command, with now as its clock.
func Command(now func() time.Time) caddycmd.Command {
	return caddycmd.Command{
		Name:  "saml-bearer",
		Usage: "<command>",
		Short: "Checks and mints SAML bearer assertions (RFC 7522), and configures and probes a site",
		CobraFunc: func(root *cobra.Command) {
			root.Example = "  caddy saml-bearer check --config Caddyfile assertion.xml"
			root.Args = cobra.ArbitraryArgs
			root.RunE = func(cmd *cobra.Command, args []string) error {
				if len(args) > 0 {
					return exit(cmd, fmt.Errorf("unknown command %q; write check, trust, mint, probe, init or version", args[0]))
				}
				return cmd.Help()
			}
			root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
				return exit(cmd, fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath()))
			})
			for _, cmd := range []*cobra.Command{checkCommand(now), trustCommand(now), mintCommand(now), probeCommand(now), initCommand(now), versionCommand()} {
				run := cmd.RunE
				cmd.RunE = func(cmd *cobra.Command, args []string) error { return exit(cmd, run(cmd, args)) }
				root.AddCommand(cmd)
			}
		},
	}
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Prints the version of this module, and that of the Caddy around it",
		Example: "  caddy saml-bearer version",
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := require(cmd, args); err != nil {
				return err
			}
			host, _ := caddy.Version()
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "caddy-saml-bearer %s (Caddy %s, %s)\n", version.Module(), host, runtime.Version())
			return err
		},
	}
}

// exit maps an outcome to Caddy's exit status: 1 for a refusal, and 2 for a
// mistake in usage or configuration.
func exit(cmd *cobra.Command, err error) error {
	cmd.SilenceErrors, cmd.SilenceUsage = true, true
	if err == nil || errors.Is(err, errRefused) {
		return err
	}
	cmd.PrintErrln("Error:", err)
	// The wrapper is the only way to the error type that carries a status.
	return caddycmd.WrapCommandFuncForCobra(func(caddycmd.Flags) (int, error) { return 2, nil })(cmd, nil)
}

// require refuses arguments, and flags that were left out or empty.
func require(cmd *cobra.Command, args []string, flags ...string) error {
	if len(args) > 0 {
		return fmt.Errorf("unexpected argument %q; for example:\n%s", args[0], cmd.Example)
	}
	for _, name := range flags {
		if flag := cmd.Flag(name); !flag.Changed || flag.Value.String() == "" {
			return fmt.Errorf("--%s is required; for example:\n%s", name, cmd.Example)
		}
	}
	return nil
}

// clockAt returns now, or a clock that stands at the value of --at.
func clockAt(at string, now func() time.Time) (func() time.Time, error) {
	if at == "" {
		return now, nil
	}
	instant, err := time.Parse(time.RFC3339, at)
	if err != nil {
		return nil, fmt.Errorf("--at %q is not a time; write one such as 2030-01-31T12:00:00Z", at)
	}
	return func() time.Time { return instant }, nil
}

func writeJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}
