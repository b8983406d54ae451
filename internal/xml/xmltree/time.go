package xmltree

import (
	"fmt"
	"time"

	"github.com/beevik/etree"
)

// Time reads an xs:dateTime attribute, and returns nil if the attribute is absent.
// A zero time.Time could not stand for absence: .NET writes the same instant, the
// year 1, when a program forgets to set an expiry. A time without a zone is UTC
// (SAML core §1.3.3).
func Time(el *etree.Element, name string) (*time.Time, error) {
	text, present := Lookup(el, name)
	if !present {
		return nil, nil
	}
	for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05"} {
		t, err := time.Parse(layout, text)
		if err == nil {
			t = t.UTC()
			return &t, nil
		}
	}
	return nil, fmt.Errorf("%s of %s is %.60q, not a time such as 2030-01-31T12:00:00Z", name, el.Tag, text)
}

// Earlier returns the earlier of two results of Time. A nil one never comes.
func Earlier(a, b *time.Time) *time.Time {
	if a != nil && (b == nil || a.Before(*b)) {
		return a
	}
	return b
}
