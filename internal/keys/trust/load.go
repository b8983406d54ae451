package trust

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/metadata"
)

// largeDocument is the size whose garbage is worth returning to the system.
const largeDocument = 16 << 20

var errExpired = errors.New("it is out of date")

// origin is where a Source's bytes come from. A Source runs one refresh at a
// time, so an origin needs no lock.
type origin interface {
	// fetch returns nil if nothing has changed. keep is called once the bytes
	// have been found good, so that a bad version never counts as current.
	fetch(ctx context.Context) (data []byte, keep func(), err error)
	// forget has the next fetch return the bytes even if they have not changed.
	forget()
}

// load fetches a version, and adopts that version if it is good. Otherwise the
// keys stay as they are, unless their file is gone.
func (s *Source) load() error {
	if s.keeper.Now().Before(s.parsedAt) {
		// The clock was set back, so what had expired when it was parsed may be valid after all.
		s.origin.forget()
		s.parsedAt = time.Time{}
	}
	data, keep, err := s.origin.fetch(s.keeper.ctx)
	if errors.Is(err, errGone) {
		s.withdrawFile()
	}
	if err != nil {
		return err
	}
	if data == nil {
		return s.checkUnchanged()
	}
	// Fetching, parsing and storing each leave garbage of the document's size.
	tidy := func() {}
	if len(data) > largeDocument {
		tidy = debug.FreeOSMemory
	}
	defer tidy()
	tidy()
	document, err := s.parseReplacement(data)
	if err != nil {
		return err
	}
	tidy()
	keep()
	s.adopt(document)
	return nil
}

// checkUnchanged judges the answer that nothing has changed. That answer is not
// signed, so it cannot extend the life of the document.
func (s *Source) checkUnchanged() error {
	document := s.Document()
	if document == nil {
		return errors.New("the server says that nothing has changed, but there is no copy")
	}
	return checkValidUntil(document.ValidUntil, s.keeper.Now())
}

// parseReplacement returns a document only if it may replace the current
// document. Fetched bytes and stored copies both pass through here.
//
// The two documents are not compared. Whoever can answer for the URL can serve
// an older signed version again, until the validUntil of that version.
func (s *Source) parseReplacement(data []byte) (*metadata.Document, error) {
	s.parsedAt = s.keeper.Now().Round(0)
	document, err := s.parse(data)
	if err != nil {
		return nil, err
	}
	if err := s.checkReplacement(document); err != nil {
		return nil, err
	}
	return document, nil
}

func (s *Source) checkReplacement(document *metadata.Document) error {
	if err := checkValidUntil(document.ValidUntil, s.keeper.Now()); err != nil {
		return fmt.Errorf("%w: %w", errExpired, err)
	}
	if document.Aggregate || len(s.wanted) == 0 {
		return nil // an aggregate withdraws an entity by leaving the entity out
	}
	for _, id := range s.wanted {
		entity, found := document.Entities[id]
		if !found {
			continue
		}
		if err := checkValidUntil(entity.ValidUntil, s.keeper.Now()); err != nil {
			return fmt.Errorf("%w: %w", errExpired, err)
		}
		return nil
	}
	return document.Missing(s.wanted[0])
}

// adopt gives readers a document that parseReplacement returned.
func (s *Source) adopt(document *metadata.Document) {
	before := s.update(func(next *snapshot) {
		next.document = document
		next.gone = false
	})
	s.logChanges(before.document, document)

	// Each new version gets its own warnings, after the log of its changes.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.warned = time.Time{}
}

// withdrawFile takes away all keys of a file that was emptied or deleted.
func (s *Source) withdrawFile() {
	empty := &metadata.Document{}
	before := s.update(func(next *snapshot) {
		next.document = empty
		next.gone = true
	})
	s.logChanges(before.document, empty)
}
