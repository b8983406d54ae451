package validate

import "github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/xmltree"

// The limits apply before the costly work, and again to what is decrypted.
// docs/security.md lists them beside those of the other packages.
const (
	// maxDepth: an encrypted ID in an attribute of a Response is 11 deep.
	maxDepth = 32
	// maxElements: a group value is one element, and 3,000 groups are many.
	maxElements = 20000
	// maxAttributes: a root that declares all its namespaces has about 15.
	maxAttributes = 64
	// maxNamespaces: canonicalization copies those in scope at every element.
	maxNamespaces = 64
	// maxNamespaceName bounds the canonical form, which may repeat a namespace
	// name on every element. The longest in SAML and WS-* have about 100 bytes.
	maxNamespaceName = 256
	// maxPrefix: canonicalization hashes each prefix in scope at every element.
	maxPrefix = 64
	// maxEncryptedElements counts EncryptedIDs and EncryptedAttributes.
	maxEncryptedElements = 32
	// maxKeyOperations has room for each of those, and for finding the right key.
	maxKeyOperations = 48
	// maxNotes keeps an assertion with thousands of odd attributes out of the log.
	maxNotes = 16
)

func xmlLimits() xmltree.Limits {
	return xmltree.Limits{
		Depth: maxDepth, Elements: maxElements, Attributes: maxAttributes,
		Namespaces: maxNamespaces, NamespaceName: maxNamespaceName, Prefix: maxPrefix,
	}
}
