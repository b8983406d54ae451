package metadata

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/beevik/etree"

	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile"
)

// notMetadata names what a document is instead, where that can be told.
func notMetadata(document []byte, cause error) error {
	const maxCertificateFile = 64 << 10
	switch {
	case keyfile.IsEmpty(document):
		return errors.New("it is empty")
	case keyfile.IsWebPage(document):
		return errors.New("it is a web page (HTML), not SAML metadata; " +
			"does its URL need a login, or was the page around it saved?")
	case bytes.HasPrefix(bytes.TrimSpace(document), []byte("{")):
		return errors.New("it is JSON, not SAML metadata; is this the IdP's URL for OpenID Connect?")
	case !keyfile.IsMarkup(document) && len(document) < maxCertificateFile:
		if _, err := keyfile.Certificates(document); err == nil {
			return errors.New("it is a certificate, not SAML metadata; write `certificate` in place of `metadata`")
		}
	}
	return fmt.Errorf("it is not SAML metadata: %w", cause)
}

func wrongRoot(root *etree.Element) error {
	if root.Tag != "EntityDescriptor" && root.Tag != "EntitiesDescriptor" {
		return fmt.Errorf("its root is %.60q, not EntityDescriptor or EntitiesDescriptor", root.Tag)
	}
	return fmt.Errorf("its %s is not in the namespace %s; if it was copied from a browser's view, "+
		"which hides xmlns, download the file itself", root.Tag, namespace)
}
