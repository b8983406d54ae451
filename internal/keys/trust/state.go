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
	state := State{Source: s.Name(), LastRefresh: shown(held.refreshed)}
	if held.failure != nil {
		state.LastError = held.failure.Error()
	}
	return state
}

// State says when the service last gave a good answer, and what was wrong with its last answer.
func (q *Query) State() State {
	state := State{Source: q.Name()}
	var latest snapshot
	var refreshed time.Time
	for _, value := range q.entities.Range {
		held := value.(*queried).current()
		if held.refreshed.After(refreshed) {
			refreshed = held.refreshed
		}
		if held.tried.After(latest.tried) {
			latest = held
		}
	}
	state.LastRefresh = shown(refreshed)
	if latest.failure != nil && !errors.Is(latest.failure, errNoSuchEntity) {
		state.LastError = latest.failure.Error()
	}
	return state
}

func shown(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC())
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
