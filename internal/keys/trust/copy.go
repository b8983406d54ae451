package trust

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"go.uber.org/zap"
)

// Storage is the part of Caddy's storage that keeps the last good copies.
type Storage interface {
	Load(ctx context.Context, key string) ([]byte, error)
	Store(ctx context.Context, key string, value []byte) error
	List(ctx context.Context, path string, recursive bool) ([]string, error)
	Delete(ctx context.Context, key string) error
}

// A stored copy is one line of JSON, then the document as it was fetched. The
// document is checked again whenever it is read. So under `signed_by`, whoever can
// write to the storage still cannot supply keys.
const (
	copyVersion = 1
	copies      = "saml_bearer/metadata"
)

type copyHeader struct {
	Version      int    `json:"version"`
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last_modified,omitempty"`
}

func (o *remoteOrigin) storageKey() string {
	return fmt.Sprintf("%s/%x", copies, sha256.Sum256([]byte(o.url)))
}

func (o *remoteOrigin) store(document []byte) {
	header, _ := json.Marshal(o.current) // It has only text and a number.
	o.keeper.save(o.storageKey(), change{slices.Concat(header, []byte("\n"), document), o.service})
}

// restore gives s the stored copy, if the storage has a good copy.
func (o *remoteOrigin) restore(s *Source) {
	stored, err := o.keeper.loadCopy(o.storageKey())
	if err == nil {
		err = o.adoptCopy(s, stored)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		o.keeper.Log.Warn("the stored copy of the metadata cannot be used",
			zap.Stringer("source", s.location), zap.Error(explainAccess(err)))
	}
}

func (o *remoteOrigin) adoptCopy(s *Source, stored []byte) error {
	line, data, _ := bytes.Cut(stored, []byte("\n"))
	var header copyHeader
	err := json.Unmarshal(line, &header)
	if err != nil || header.Version != copyVersion {
		return fmt.Errorf("it is not of format version %d", copyVersion)
	}
	document, err := s.parseReplacement(data)
	if err != nil {
		return err
	}
	o.current = header
	o.digest = sha256.Sum256(data)
	s.adopt(document)
	return nil
}
