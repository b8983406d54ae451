package cli

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"unicode"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/term"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/text/phrase"
)

const (
	red   = "31"
	green = "32"
)

// printer writes lines in which nothing from a document can steer the terminal.
type printer struct {
	io.Writer
	colour bool
}

func newPrinter(w io.Writer) printer {
	file, ok := w.(*os.File)
	return printer{w, ok && term.IsTerminal(int(file.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"}
}

// line prints a mark, in colour on a terminal, and then the text.
func (p printer) line(colour, mark, format string, args ...any) {
	if p.colour && colour != "" {
		mark = "\x1b[" + colour + "m" + mark + "\x1b[0m"
	}
	text := strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, fmt.Sprintf(format, args...))
	_, _ = fmt.Fprintln(p, mark+text)
}

func (p printer) plain(format string, args ...any) { p.line("", "", format, args...) }

// warningsTo returns a logger that prints warnings as plain lines. Errors of a
// refresh are left out, since each command shows those in its own way.
func warningsTo(w io.Writer) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		MessageKey: "message", LevelKey: "level", ConsoleSeparator: " ",
		EncodeLevel: func(_ zapcore.Level, line zapcore.PrimitiveArrayEncoder) { line.AppendString("Warning:") },
	})
	isWarning := zap.LevelEnablerFunc(func(level zapcore.Level) bool { return level == zap.WarnLevel })
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), isWarning))
}

func printVerdict(w io.Writer, verdict *exchange.Explanation) {
	p := newPrinter(w)
	for _, check := range verdict.Checks {
		colour, mark := green, "✓"
		if !check.OK {
			colour, mark = red, "✗"
		}
		p.line(colour, mark, " %-13s %s", check.Rule, check.Detail)
	}
	if verdict.Leniencies != nil {
		p.plain("! %-13s %s", "leniencies", strings.Join(verdict.Leniencies, ", "))
	}
	for _, note := range verdict.Notes {
		p.plain("! %-13s %s", "note", note)
	}
	if verdict.Issuer != "" {
		p.plain("")
		suffix := ""
		if !verdict.Verified {
			suffix = " (unverified)"
			p.line(red, "UNVERIFIED", ": no good signature covers what the rules above and the lines below quote")
		}
		p.plain("issuer     %q%s", verdict.Issuer, suffix)
		p.plain("subject    %q%s", verdict.Subject, suffix)
		if verdict.Scope != "" {
			p.plain("scope      %q%s", verdict.Scope, suffix)
		}
		for _, name := range slices.Sorted(maps.Keys(verdict.Attributes)) {
			p.plain("attribute  %q: %s%s", name, phrase.List(verdict.Attributes[name]), suffix)
		}
	}
	if p.plain(""); verdict.Accepted {
		p.line(green, "accepted", " (replay was not checked)")
	} else {
		p.line(red, "refused", ": %s", verdict.Reason)
	}
}
