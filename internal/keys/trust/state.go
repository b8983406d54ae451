package trust

import (
	"errors"
	"time"
)

// State is how the refreshing of a source goes.
type State struct {
	Source string `json:"source"`
	// LastRefresh is when it was last read or fetched with success, or nil.
	LastRefresh *time.Time `json:"last_refresh"`
	// LastError is empty unless the last try failed.
	LastError string `json:"last_error,omitempty"`
}

// State returns that of a file or a URL.
func (s *Source) State() State {
	state := State{Source: s.Name(), LastRefresh: s.refreshed.Load()}
	if err := s.Err(); err != nil {
		state.LastError = err.Error()
	}
	return state
}

// State returns that of the service: its last good answer, and the error of its last answer.
func (q *Query) State() State {
	state, latest := State{Source: q.Name()}, int64(0)
	q.entities.Range(func(_, value any) bool {
		e := value.(*queried)
		own := e.State()
		if own.LastRefresh != nil && (state.LastRefresh == nil || own.LastRefresh.After(*state.LastRefresh)) {
			state.LastRefresh = own.LastRefresh
		}
		if tried := e.tried.Load(); tried > latest {
			if latest, state.LastError = tried, own.LastError; errors.Is(e.Err(), errNoSuchEntity) {
				state.LastError = ""
			}
		}
		return true
	})
	return state
}

// Held returns the copies of the entities that the service has vouched for. It causes no query.
func (q *Query) Held(now time.Time) map[string]*Source {
	held := map[string]*Source{}
	q.entities.Range(func(_, value any) bool {
		if e := value.(*queried); e.Document() != nil && !e.absent(now) {
			held[e.id] = &e.Source
		}
		return true
	})
	return held
}
