package trust

import (
	"errors"
	"io/fs"
	"sync"
	"time"

	"go.uber.org/zap"
)

// A stored copy that is out of date would bring a withdrawn key back at the next load.
// So a change of the storage that fails is tried again, until it holds or a newer one comes.

const saveRetryInterval = 2 * time.Second

// change is a new stored copy or, with no data, the end of one.
type change struct {
	data   []byte
	source Location
}

// Unsaved are the changes that the storage still lacks. Its zero value is ready for use.
type Unsaved struct {
	// mu is held during each write, so that an old change cannot overtake a new one.
	mu      sync.Mutex
	changes map[string]change // by storage key
}

func (k *Keeper) save(key string, c change) {
	if k.ReadOnly {
		return
	}
	k.Unsaved.mu.Lock()
	defer k.Unsaved.mu.Unlock()
	delete(k.Unsaved.changes, key)
	if err := k.write(key, c); err != nil {
		if k.Unsaved.changes == nil {
			k.Unsaved.changes = map[string]change{}
		}
		k.Unsaved.changes[key] = c
		k.Log.Warn("the metadata could not be stored, which is tried again; "+
			"until then a restart finds an older copy or none, and relies on the metadata's server",
			zap.Stringer("source", c.source), zap.Error(explainAccess(err)))
	}
}

// loadCopy returns what the storage would have, if every change had held.
func (k *Keeper) loadCopy(key string) ([]byte, error) {
	k.Unsaved.mu.Lock()
	c, isUnsaved := k.Unsaved.changes[key]
	k.Unsaved.mu.Unlock()
	switch {
	case !isUnsaved:
		return k.Storage.Load(k.ctx, key)
	case c.data == nil:
		return nil, fs.ErrNotExist
	}
	return c.data, nil
}

// write deletes the old copy if it cannot store the new one, which works on a full disk.
func (k *Keeper) write(key string, c change) error {
	var notStored error
	if c.data != nil {
		if notStored = k.Storage.Store(k.ctx, key, c.data); notStored == nil {
			return nil
		}
	}
	if err := k.Storage.Delete(k.ctx, key); notStored == nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return notStored
}

// saveAgain stops at the first failure. The order of a map gives each change its turn.
func (k *Keeper) saveAgain() {
	k.Unsaved.mu.Lock()
	defer k.Unsaved.mu.Unlock()
	for key, c := range k.Unsaved.changes {
		if k.write(key, c) != nil {
			return
		}
		delete(k.Unsaved.changes, key)
		k.Log.Info("the stored metadata is up to date again", zap.Stringer("source", c.source))
	}
}

func (k *Keeper) keepSaving() {
	ticker := time.NewTicker(saveRetryInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			k.saveAgain()
		case <-k.ctx.Done():
			return
		}
	}
}
