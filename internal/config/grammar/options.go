package grammar

import (
	"fmt"
	"math"
	"strconv"

	"github.com/caddyserver/caddy/v2"
	"github.com/dustin/go-humanize"
)

// Once is an option that may be given once.
func Once(syntax string, read func(args []string) error) Option {
	return Option{syntax: syntax, read: read}
}

// Each is an option whose every line adds something.
func Each(syntax string, add func(args []string)) Option {
	return Option{syntax: syntax, repeats: true, read: func(args []string) error {
		add(args)
		return nil
	}}
}

// Block is an option with a block of its own. open returns the block's name and options.
func Block(syntax string, repeats bool, open func(args []string) (string, []Option)) Option {
	return Option{syntax: syntax, repeats: repeats, open: open}
}

// Flag takes no argument.
func Flag(name string, to *bool) Option {
	return Each(name, func([]string) { *to = true })
}

// List gathers the arguments of all its lines.
func List(syntax string, to *[]string) Option {
	return Each(syntax, func(args []string) { *to = append(*to, args...) })
}

// Text stores its arguments in turn.
func Text(syntax string, to ...*string) Option {
	return Once(syntax, func(args []string) error {
		for i, arg := range args {
			*to[i] = arg
		}
		return nil
	})
}

// Duration takes one above zero.
func Duration(syntax string, to *caddy.Duration) Option {
	return Once(syntax, func(args []string) (err error) {
		if *to, err = ParseDuration(args[0]); err == nil && *to <= 0 {
			err = fmt.Errorf("%q is not above zero; write a duration such as 90s, 5m or 2h", args[0])
		}
		return err
	})
}

// ParseDuration reads one of any sign.
func ParseDuration(text string) (caddy.Duration, error) {
	duration, err := caddy.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("%q is not a duration; write one with its unit, such as 90s, 5m or 2h", text)
	}
	return caddy.Duration(duration), nil
}

// Count takes a whole number of at least least.
func Count(syntax string, least int, to *int) Option {
	return Once(syntax, func(args []string) (err error) {
		if *to, err = strconv.Atoi(args[0]); err != nil || *to < least {
			return fmt.Errorf("%q is not a whole number of %d or more", args[0], least)
		}
		return nil
	})
}

// Size takes a number of bytes.
func Size(syntax string, to *int64) Option {
	return Once(syntax, func(args []string) error {
		size, err := humanize.ParseBytes(args[0])
		if err != nil || size == 0 || size > math.MaxInt64 {
			return fmt.Errorf("%q is not a size; write one such as 256KiB or 1MiB", args[0])
		}
		*to = int64(size)
		return nil
	})
}
