package xmltree

import (
	"errors"
	"fmt"
	"strings"
)

// These methods move a scanner through its source. The grammar is in scanner.go.

func (s *scanner) rest() string { return s.source[s.at:] }

func (s *scanner) sees(text string) bool { return strings.HasPrefix(s.rest(), text) }

// take moves past text, if that comes next.
func (s *scanner) take(text string) bool {
	if !s.sees(text) {
		return false
	}
	s.at += len(text)
	return true
}

// until returns what comes before end, and moves past both.
func (s *scanner) until(end, inside string) (string, error) {
	text, _, found := strings.Cut(s.rest(), end)
	if !found {
		return "", cutShort(inside)
	}
	s.at += len(text) + len(end)
	return text, nil
}

// space moves past S [3], and reports whether there was any.
func (s *scanner) space() bool {
	start := s.at
	for s.at < len(s.source) && isSpace(s.source[s.at]) {
		s.at++
	}
	return s.at > start
}

var errCutShort = errors.New("was it cut short?")

func cutShort(inside string) error {
	return fmt.Errorf("the document ends inside %s; %w", inside, errCutShort)
}

// likeliest returns the likeliest cause of err. A syntax error in a last tag that
// never ends most likely means that the document was cut short.
func (s *scanner) likeliest(err error) error {
	if errors.Is(err, ErrLimit) || errors.Is(err, errCutShort) {
		return err
	}
	lastStart := strings.LastIndexByte(s.source, '<')
	lastEnd := strings.LastIndexByte(s.source, '>')
	if lastStart > lastEnd && s.at > lastEnd {
		return cutShort("a tag")
	}
	return err
}
