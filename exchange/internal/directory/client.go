package directory

import (
	"crypto/sha256"
	"crypto/subtle"
)

// Client is what a `client` block says of a client, besides its keys.
type Client struct {
	Secrets    []string
	GrantTypes []string
	Disabled   bool
}

// GrantTypes implements policy.Parties.
func (d *Directory) GrantTypes(clientID string) []string { return d.clients[clientID].GrantTypes }

// HasSecret implements policy.Parties.
func (d *Directory) HasSecret(clientID string) bool { return len(d.clients[clientID].Secrets) > 0 }

// IsDisabled implements policy.Parties.
func (d *Directory) IsDisabled(clientID string) bool { return d.clients[clientID].Disabled }

// IsGuarded reports whether a request that only names the client is refused.
func (d *Directory) IsGuarded(clientID string) bool {
	return d.HasSecret(clientID) || d.IsDisabled(clientID)
}

// IsSecretOf reports whether one of the readings is a secret of the client. It compares
// the digests of every pair, so its time tells neither which one matched nor how nearly.
func (d *Directory) IsSecretOf(clientID string, readings []string) bool {
	matches := 0
	for _, reading := range readings {
		got := sha256.Sum256([]byte(reading))
		for _, secret := range d.clients[clientID].Secrets {
			want := sha256.Sum256([]byte(secret))
			matches += subtle.ConstantTimeCompare(got[:], want[:])
		}
	}
	return matches > 0
}
