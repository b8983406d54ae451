#!/bin/sh
# Makes Hydra trust Caddy's JWTs. Run it once, with both of them running.
set -eu
site=${SITE:-https://as.example.com}
admin=${HYDRA_ADMIN:-http://127.0.0.1:4445}
jwks_uri=$site/.well-known/saml-bearer/jwks.json

post() {
	curl -sS --fail-with-body -H 'Content-Type: application/json' -d "$2" "$admin$1"
}

jwks=$(curl -sS --fail "$jwks_uri")

# Grants: Caddy's signing key may speak for any subject, for a year.
post /admin/trust/grants/jwt-bearer/issuers "$(printf %s "$jwks" | jq --arg issuer "$site/oauth2/token" '{
	issuer: $issuer,
	allow_any_subject: true,
	scope: ["read"],
	jwk: .keys[0],
	expires_at: (now + 365 * 86400 | floor | todate)
}')"

# The client: it has no secret in Hydra, and Caddy's key stands in for its own.
post /admin/clients "$(printf %s "$jwks" | jq --arg jwks_uri "$jwks_uri" '{
	client_id: "reports",
	grant_types: ["urn:ietf:params:oauth:grant-type:jwt-bearer", "client_credentials"],
	scope: "read",
	token_endpoint_auth_method: "private_key_jwt",
	token_endpoint_auth_signing_alg: .keys[0].alg,
	jwks_uri: $jwks_uri
}')"
