package site

import "github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"

// Fault is an error in what an option names.
type Fault struct {
	// Where is the block, the option and the file.
	Where string
	Cause error
}

func (f *Fault) Error() string { return f.Where + ": " + f.Cause.Error() }

func (f *Fault) Unwrap() error { return f.Cause }

// about names the block or option in an error, which may be nil.
func about(where string, err error) error {
	if err == nil {
		return nil
	}
	if inner, ok := err.(*Fault); ok { //nolint:errorlint // Only a direct one has no other text around it.
		return &Fault{where + ": " + inner.Where, inner.Cause}
	}
	return &Fault{where, err}
}

func aboutFile(option string, file trust.Location, err error) error {
	return about(option+" "+file.String(), err)
}
