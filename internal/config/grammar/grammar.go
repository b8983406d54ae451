// Package grammar reads Caddyfile blocks from tables of options, so that every
// mistake names its line and what to write instead.
package grammar

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
)

// Option is one line of a block.
type Option struct {
	// syntax is the name and the arguments as the manual writes them: <needed>,
	// [<optional>], and ... for any number.
	syntax  string
	repeats bool
	read    func(args []string) error
	open    func(args []string) (block string, options []Option)
}

// argument finds each one in a syntax. An optional one may hold the next: [<a> [b]].
var argument = regexp.MustCompile(`\[[^\[\]]*\]?|<[^>]*>`)

func (o Option) name() string {
	name, _, _ := strings.Cut(o.syntax, " ")
	return name
}

func (o Option) takes(count int) bool {
	arguments := argument.FindAllString(o.syntax, -1)
	needed := len(slices.DeleteFunc(slices.Clone(arguments), func(a string) bool { return a[0] == '[' }))
	return count >= needed && (count <= len(arguments) || strings.Contains(o.syntax, "..."))
}

// Parser reads blocks, and remembers where each option stood.
type Parser struct {
	*caddyfile.Dispenser
	places map[[2]string]caddyfile.Token
	homes  []Home
}

// Home is a kind of block, by which a misplaced option is told where it belongs.
type Home struct {
	Name    string // as in "it belongs in <Name>"
	Options []Option
}

// NewParser starts at the directive, which is d's current token.
func NewParser(d *caddyfile.Dispenser, homes ...Home) *Parser {
	return &Parser{d, map[[2]string]caddyfile.Token{{}: d.Token()}, homes}
}

// Block reads the block that follows, if one does.
func (p *Parser) Block(block string, options []Option) error {
	seen := map[string]bool{}
	for nesting := p.Nesting(); p.NextBlock(nesting); {
		name, token := p.Val(), p.Token()
		index := slices.IndexFunc(options, func(o Option) bool { return o.name() == name })
		if index < 0 {
			return p.unknown(name, options)
		}
		option, args := options[index], p.args()
		switch {
		case slices.Contains(args, "-----BEGIN"):
			// Its next line would be taken for an option, and quoted.
			return at(token, fmt.Errorf("%s is followed by PEM text, perhaps from {$NAME}; write {env.NAME} instead", name))
		case !option.takes(len(args)):
			return at(token, fmt.Errorf("wrong number of arguments for %s; write `%s`", name, option.syntax))
		case slices.Contains(args, ""):
			return at(token, fmt.Errorf("an argument of %s is empty; write `%s`", name, option.syntax))
		case seen[name] && !option.repeats:
			return at(token, fmt.Errorf("%s is given twice; keep one", name))
		}
		seen[name], p.places[[2]string{block, name}] = true, token
		if option.open != nil {
			inner, innerOptions := option.open(args)
			p.places[[2]string{inner, ""}] = token
			if err := p.Block(inner, innerOptions); err != nil {
				return err
			}
		} else if err := option.read(args); err != nil {
			return at(token, fmt.Errorf("%s: %w", name, err))
		} else if p.NextBlock(p.Nesting()) {
			return at(token, fmt.Errorf("%s takes no block; write `%s`", name, option.syntax))
		}
	}
	return nil
}

// args undoes a shorthand of the HTTP Caddyfile, which takes {file.secret} for
// a part of a request's path.
func (p *Parser) args() []string {
	args := p.RemainingArgs()
	for i, arg := range args {
		args[i] = strings.ReplaceAll(arg, "{http.request.uri.path.file.", "{file.")
	}
	return args
}

// Locate adds to err the line of an option, or else of its block.
func (p *Parser) Locate(block, option string, err error) error {
	for _, place := range [][2]string{{block, option}, {block, ""}} {
		if token, found := p.places[place]; found {
			return at(token, err)
		}
	}
	return at(p.places[[2]string{}], err)
}

func at(token caddyfile.Token, err error) error {
	d := caddyfile.NewDispenser([]caddyfile.Token{token})
	d.Next()
	return d.WrapErr(err)
}

func (p *Parser) unknown(name string, options []Option) error {
	const typos = 3
	var names, homes []string
	for _, home := range p.homes {
		if slices.ContainsFunc(home.Options, func(o Option) bool { return o.name() == name }) {
			homes = append(homes, home.Name)
		}
	}
	if homes != nil {
		return p.Errf("the option %q is in the wrong block; it belongs in %s", name, strings.Join(homes, " or in "))
	}
	far := func(o Option) int {
		if strings.HasPrefix(o.name(), name) {
			return 1 // an abbreviation
		}
		return distance(name, o.name())
	}
	if nearest := slices.MinFunc(options, func(a, b Option) int { return far(a) - far(b) }); far(nearest) <= min(typos, len(name)/2) {
		return p.Errf("unknown option %q; did you mean `%s`?", name, nearest.syntax)
	}
	for _, option := range options {
		names = append(names, option.name())
	}
	return p.Errf("unknown option %q; here you can write %s", name, strings.Join(names, ", "))
}

// distance is Levenshtein's.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
