package paste

import (
	"encoding/base64"
	"errors"
	"net/url"
	"regexp"
	"strings"
)

var (
	// continued is a line's end as sh, cmd and PowerShell join it to the next.
	continued = regexp.MustCompile("[\\\\^`][ \t]*\r?\n")
	caret     = regexp.MustCompile(`\^(.)`)
	// shortOptions ends in one that takes a value, as -sd does.
	shortOptions = regexp.MustCompile(`(?s)^-[sSikvLf]*([duHF])(.*)$`)
	// A word is a run of pieces: quoted, escaped or bare.
	piece = regexp.MustCompile(`(?s)\$'(?:[^'\\]|\\.)*'|'[^']*'|"(?:[^"\\]|\\.)*"|\\.|[^\s'"\\$;|]+|\$`)
	word  = regexp.MustCompile(`(?:` + piece.String() + `)+`)
)

// words splits a command as a shell would. Nothing is expanded or run.
func words(command string) []string {
	command = continued.ReplaceAllString(command, " ")
	if strings.Contains(command, `^"`) {
		command = caret.ReplaceAllString(command, "$1")
	}
	all := word.FindAllString(command, -1)
	for i := range all {
		all[i] = piece.ReplaceAllStringFunc(all[i], func(p string) string {
			switch {
			case strings.HasPrefix(p, "$'"):
				return strings.NewReplacer(`\r`, "\r", `\n`, "\n", `\'`, "'", `\\`, `\`).Replace(p[2 : len(p)-1])
			case p[0] == '"':
				return strings.NewReplacer(`\"`, `"`, `\\`, `\`, `\$`, "$").Replace(p[1 : len(p)-1])
			case p[0] == '\'':
				return p[1 : len(p)-1]
			}
			return strings.TrimPrefix(p, `\`)
		})
	}
	return all
}

func readCurl(command string) (Pasted, error) {
	var data []string
	var credentials string
	for args := words(command); len(args) > 0; args = args[1:] {
		option, value := args[0], ""
		if match := shortOptions.FindStringSubmatch(option); match != nil {
			option, value = "-"+match[1], match[2]
		}
		if value == "" && len(args) > 1 {
			value = args[1]
		}
		switch option {
		case "-d", "--data", "--data-raw", "--data-binary", "--data-ascii", "--json":
			data = append(data, value)
		case "--data-urlencode":
			name, text, _ := strings.Cut(value, "=")
			data = append(data, name+"="+url.QueryEscape(text))
		case "-F", "--form":
			return Pasted{}, errors.New("the curl command sends a multipart body, " +
				"but the token endpoint takes only a form; write --data-urlencode in place of " + option)
		case "-u", "--user":
			credentials = "Basic " + base64.StdEncoding.EncodeToString([]byte(value))
		case "-H", "--header":
			if match := authorization.FindStringSubmatch(value); match != nil {
				credentials = match[1]
			}
		}
	}
	body := strings.Join(data, "&")
	if elsewhere.MatchString(body) {
		return Pasted{}, errors.New("the curl command takes its assertion from a file or a variable; " +
			"check that in its place")
	}
	pasted, err := readBody(body)
	pasted.Authorization = credentials
	return pasted, err
}

var elsewhere = regexp.MustCompile(`(?:^|&)(?:@|(?:` + assertionNames + `)(?:@|=\$|=%24))`)
