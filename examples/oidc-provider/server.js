// A host for trying saml-bearer.js. It keeps oidc-provider's development
// defaults: tokens in memory, well-known signing keys, and a login page that takes anyone.
import { randomBytes } from 'node:crypto';
import Provider from 'oidc-provider';
import { GRANT_TYPE, acceptSamlBearer } from './saml-bearer.js';

const { SITE = 'https://as.example.com', UPSTREAM = '127.0.0.1:3000', SAML_BEARER_SECRET } = process.env;

const provider = new Provider(SITE, {
  clients: [{
    client_id: 'reports',
    // Nobody is told this secret, so a SAML assertion is the client's only way in.
    client_secret: randomBytes(32).toString('hex'),
    grant_types: [GRANT_TYPE, 'authorization_code'],
    redirect_uris: ['https://reports.example.com/callback'],
    scope: 'openid read',
  }],
  scopes: ['openid', 'read'],
  features: { introspection: { enabled: true }, revocation: { enabled: true } },
});
provider.proxy = true;
acceptSamlBearer(provider, SAML_BEARER_SECRET);

const { hostname, port } = new URL(`http://${UPSTREAM}`);
provider.listen(Number(port), hostname);
