package site

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/caddysamlbearer/caddy-saml-bearer/exchange"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/config"
	"github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/trust"
	"github.com/caddysamlbearer/caddy-saml-bearer/validate"
)

// Signer is an issuer, a federation or a client, with where its keys come from.
type Signer struct {
	Kind string // issuer, federation or client
	// Name is the entity ID, the federation's location or the client ID.
	Name      string
	Sources   []*trust.Source
	HasSecret bool
	Disabled  bool
	Accept    []string
	// Faults are the files and secrets that ForListing could not read.
	Faults []error
	// Only and Query are a federation's.
	Only  []string
	Query *trust.Query
}

func (s *Site) addTrust() error {
	for _, issuer := range s.options.Issuers {
		if err := s.addIssuer(issuer); err != nil {
			return about(config.Block("issuer", issuer.EntityID), err)
		}
	}
	for _, federation := range s.options.Federations {
		if err := s.addFederation(federation); err != nil {
			return about(config.Block("federation", federation.Metadata), err)
		}
	}
	for _, client := range s.options.Clients {
		if err := s.addClient(client); err != nil {
			return about(config.Block("client", client.ID), err)
		}
	}
	return nil
}

// tolerate returns err, unless the site is only for listing.
func (s *Site) tolerate(signer *Signer, err error) error {
	if err == nil || s.purpose != listing {
		return err
	}
	signer.Faults = append(signer.Faults, err)
	return nil
}

func issuerOf(rules *config.Rules) exchange.Issuer {
	accepts := func(name string) bool { return slices.Contains(rules.Accept, name) }
	return exchange.Issuer{Policy: rules.Policy, Disabled: rules.Disabled, AcceptReuse: accepts("reuse"), Trust: validate.Issuer{
		Audiences: rules.Audiences, Recipients: rules.Recipients, CheckAddress: rules.CheckAddress,
		AcceptSHA1: accepts("sha1"), AcceptRSA1024: accepts("rsa_1024"), AcceptCBC: accepts("aes_cbc"), AcceptResponse: accepts("response"),
		AcceptSignedResponse: accepts("signed_response"), AcceptPartialConfirmation: accepts("partial_confirmation"), AcceptEmptyReference: accepts("empty_reference"),
		ClockSkew: (*time.Duration)(rules.ClockSkew), MaxLifetime: time.Duration(rules.MaxLifetime),
	}}
}

func (s *Site) specOf(written string, rules *config.Rules) (trust.Spec, error) {
	leniencies := issuerOf(rules).Trust
	location, err1 := s.values.location("metadata", written)
	signedBy, err2 := s.values.locations("signed_by", rules.SignedBy)
	ca, err3 := s.values.locations("ca", rules.CA)
	err := cmp.Or(err1, err2, err3)
	if err == nil && location.IsURL() {
		err = aboutFile("metadata", location, location.CheckURL(signedBy != nil))
	}
	return trust.Spec{
		Location: location, SignedBy: signedBy, CA: ca, Refresh: time.Duration(rules.Refresh),
		AcceptSHA1: leniencies.AcceptSHA1, AcceptRSA1024: leniencies.AcceptRSA1024,
	}, err
}

func (s *Site) addIssuer(options *config.Issuer) error {
	issuer := issuerOf(&options.Rules)
	issuer.EntityID = options.EntityID
	signer := Signer{Kind: "issuer", Name: options.EntityID, Accept: options.Accept, Disabled: options.Disabled}
	if !options.Disabled {
		var err error
		if issuer.Trust.Keys, err = s.ownKeys(&signer, options.Certificates, options.HMACSecret, issuer.Trust.AcceptRSA1024); err != nil {
			return err
		}
		if err := s.tolerate(&signer, s.addMetadata(&signer, options)); err != nil {
			return err
		}
	}
	issuer.Sources = s.addSigner(signer)
	s.Config.Issuers = append(s.Config.Issuers, &issuer)
	return nil
}

func (s *Site) addMetadata(signer *Signer, options *config.Issuer) error {
	if options.Metadata == "" {
		return nil
	}
	spec, err := s.specOf(options.Metadata, &options.Rules)
	if err != nil {
		return err
	}
	source, err := s.Keeper.Metadata(spec, options.EntityID)
	if err == nil {
		signer.Sources = append(signer.Sources, source)
	}
	return aboutFile("metadata", spec.Location, err)
}

// addMembers gives a federation its aggregate or its query service.
func (s *Site) addMembers(signer *Signer, options *config.Federation) error {
	if options.Disabled {
		return nil
	}
	spec, err := s.specOf(options.Metadata, &options.Rules)
	if err != nil {
		return err
	}
	// Checked again here, since a placeholder may have hidden which it is.
	if remote := spec.Location.IsURL(); remote && spec.SignedBy == nil || options.MDQ && !remote {
		return errors.New("a URL needs `signed_by <file>`, and `mdq` needs a URL")
	}
	if signer.Name = spec.Location.Label(); options.MDQ {
		if signer.Query, err = s.Keeper.Query(spec); err == nil {
			signer.Query.Expected = s.isMember
		}
		return about("metadata", err)
	}
	source, err := s.Keeper.Metadata(spec, "")
	if err == nil {
		signer.Sources = []*trust.Source{source}
	}
	return about("metadata", err)
}

func (s *Site) addFederation(options *config.Federation) error {
	signer := Signer{Kind: "federation", Name: trust.At(options.Metadata).String(), Only: options.Only, Accept: options.Accept, Disabled: options.Disabled}
	if err := s.tolerate(&signer, s.addMembers(&signer, options)); err != nil {
		return err
	}
	s.federations = append(s.federations, signer)
	member := issuerOf(&options.Rules)
	member.Sources = s.addSigner(signer)
	s.Config.Federations = append(s.Config.Federations, &exchange.Federation{
		Name: signer.Name, Only: options.Only, AcceptUnscoped: slices.Contains(options.Accept, "unscoped"), Member: member,
	})
	return nil
}

// isMember reports whether any federation lists or holds the entity.
func (s *Site) isMember(entityID string) bool {
	return slices.ContainsFunc(s.federations, func(federation Signer) bool {
		if federation.Only != nil {
			return slices.Contains(federation.Only, entityID)
		}
		if federation.Query != nil {
			return federation.Query.Lists(entityID)
		}
		return slices.ContainsFunc(federation.Sources, func(source *trust.Source) bool {
			keys, _ := source.Keys(entityID, s.env.Now())
			return keys != nil
		})
	})
}

func (s *Site) addClient(options *config.Client) error {
	client := &exchange.Client{ID: options.ID, GrantTypes: options.GrantTypes, Disabled: options.Disabled}
	s.Config.Clients = append(s.Config.Clients, client)
	signer := Signer{Kind: "client", Name: options.ID, Disabled: options.Disabled}
	if options.Disabled {
		s.addSigner(signer)
		return nil
	}
	var err error
	if client.Keys, err = s.ownKeys(&signer, options.Certificates, options.HMACSecret, false); err != nil {
		return err
	}
	if client.Secrets, err = s.clientSecrets(options); err != nil {
		return err
	}
	if signer.HasSecret || signer.Sources != nil || signer.Faults != nil {
		client.Sources = s.addSigner(signer)
	}
	return nil
}

// clientSecrets are required only for serving, since a command often runs without Caddy's environment.
func (s *Site) clientSecrets(options *config.Client) ([]string, error) {
	var secrets []string
	for _, written := range options.Secrets {
		secret, err := s.values.secret(config.Block("client", options.ID)+": secret", written)
		switch {
		case err == nil:
			secrets = append(secrets, secret)
		case s.purpose == serving:
			return nil, about("secret", errors.Unwrap(err))
		case s.purpose == judging:
			s.env.Log.Warn(err.Error() + "; until then, a captured request with that secret is refused here")
			fallthrough
		default:
			secrets = append(secrets, rand.Text())
		}
	}
	return secrets, nil
}

// ownKeys adds the certificate files to signer, and returns the key of the secret.
func (s *Site) ownKeys(signer *Signer, certificates []string, secret string, acceptRSA1024 bool) ([]validate.Key, error) {
	for _, written := range certificates {
		if err := s.tolerate(signer, s.addCertificates(signer, written, acceptRSA1024)); err != nil {
			return nil, err
		}
	}
	if secret == "" {
		return nil, nil
	}
	secret, err := s.values.password("hmac_secret", secret)
	key, unfit := validate.NewSecret([]byte(secret))
	err = cmp.Or(err, about("hmac_secret", unfit))
	signer.HasSecret = err == nil
	return []validate.Key{key}, s.tolerate(signer, err)
}

func (s *Site) addCertificates(signer *Signer, written string, acceptRSA1024 bool) error {
	file, err := s.values.location("certificate", written)
	if err != nil {
		return err
	}
	source, err := s.Keeper.Certificates(file)
	if err != nil {
		return aboutFile("certificate", file, err)
	}
	entity, _ := source.Entity(signer.Name, s.env.Now())
	for _, key := range entity.Keys {
		if err := trust.CheckStrength(key, acceptRSA1024); err != nil && entity.Appended[key.SHA256] {
			file.Warn(s.env.Log, []error{fmt.Errorf("signatures by an appended certificate will be refused: %w", err)})
		} else if err != nil {
			return aboutFile("certificate", file, err)
		}
	}
	signer.Sources = append(signer.Sources, source)
	return nil
}

func (s *Site) addSigner(signer Signer) []exchange.KeySource {
	s.Signers = append(s.Signers, signer)
	var sources []exchange.KeySource
	for _, source := range signer.Sources {
		sources = append(sources, source)
	}
	if signer.Query != nil {
		sources = append(sources, signer.Query)
	}
	return sources
}
