package trust

import (
	"errors"
	"time"
)

// State is how the refreshing of a source goes.
type State struct {
	Source string `json:"source"`
	// LastRefresh is when the source was last read or fetched with success, or nil.
	LastRefresh *time.Time `json:"last_refresh"`
	// LastError is empty unless the last try failed.
	LastError string `json:"last_error,omitempty"`
}

// State says how the refreshing of a file or a URL goes.
func (s *Source) State() State {
	held := s.current()
	state := State{Source: s.Name(), LastRefresh: held.refreshed}
	if held.failure != nil {
		state.LastError = held.failure.Error()
	}
	return state
}

// State says when the service last gave a good answer, and what was wrong with its last answer.
func (q *Query) State() State {
	state := State{Source: q.Name()}
	var latest snapshot
	for _, value := range q.entities.Range {
		held := value.(*queried).current()
		if isLater(held.refreshed, state.LastRefresh) {
			state.LastRefresh = held.refreshed
		}
		if held.tried > latest.tried {
			latest = held
		}
	}
	if latest.failure != nil && !errors.Is(latest.failure, errNoSuchEntity) {
		state.LastError = latest.failure.Error()
	}
	return state
}

// isLater reports whether a is after b. A nil time is before every other.
func isLater(a, b *time.Time) bool {
	if a == nil {
		return false
	}
	return b == nil || a.After(*b)
}

// Held returns the copies of the entities that the service has vouched for. It causes no query.
func (q *Query) Held(now time.Time) map[string]*Source {
	held := map[string]*Source{}
	for _, value := range q.entities.Range {
		e := value.(*queried)
		if e.Document() != nil && !e.absent(now) {
			held[e.id] = &e.Source
		}
	}
	return held
}
