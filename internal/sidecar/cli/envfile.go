package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var assignment = regexp.MustCompile(`^(?:export )?([^ =]+)=([^ \t].*)?$`)

// loadEnvFile does what Caddy's --envfile does, which Caddy does not export. A
// variable that is set already keeps its value.
func loadEnvFile(path string) error {
	text, err := os.ReadFile(filepath.Clean(path))
	if err != nil {
		return err
	}
	variables, err := parseEnvFile(string(text))
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	for name, value := range variables {
		if _, set := os.LookupEnv(name); !set {
			if err := os.Setenv(name, value); err != nil {
				return fmt.Errorf("%s: %w; is it saved as UTF-8?", path, err)
			}
		}
	}
	return nil
}

// parseEnvFile keeps Caddy's oddities, so that a command sees what the server
// does: a # ends the first line of a value even within quotes.
func parseEnvFile(text string) (map[string]string, error) {
	variables := map[string]string{}
	lines := strings.Split(strings.TrimSuffix(strings.ReplaceAll(text, "\r\n", "\n"), "\n"), "\n")
	for i := 0; i < len(lines); i++ {
		last := strings.TrimSpace(lines[i])
		if last == "" || last[0] == '#' {
			continue
		}
		match := assignment.FindStringSubmatch(last)
		if match == nil {
			return nil, fmt.Errorf("line %d is not NAME=VALUE, with no space around the =", i+1)
		}
		value, _, _ := strings.Cut(match[2], "#")
		value = strings.TrimRight(value, " \t")
		if quote := value[:min(len(value), 1)]; quote == `"` || quote == "'" {
			for unescape := strings.NewReplacer(`\`+quote, quote); !closes(last, quote) && i+1 < len(lines); {
				i++
				last = unescape.Replace(lines[i])
				value = unescape.Replace(value) + "\n" + last
			}
			value = strings.TrimSuffix(value[1:], quote)
		}
		variables[match[1]] = value
	}
	return variables, nil
}

func closes(line, quote string) bool {
	return strings.HasSuffix(line, quote) && !strings.HasSuffix(line, `\`+quote)
}
