// What oidc-provider needs behind saml_bearer's `forward headers`.
import { createHash, timingSafeEqual } from 'node:crypto';
import { errors } from 'oidc-provider';

export const GRANT_TYPE = 'urn:ietf:params:oauth:grant-type:saml2-bearer';

// timingSafeEqual wants equal lengths, so digests are compared.
const digest = (text) => createHash('sha256').update(text).digest();

export function acceptSamlBearer(provider, secret) {
  if (!secret) throw new Error('acceptSamlBearer needs the secret that Caddy sends as X-Saml-Secret');

  // A header's decoded value, or '' if it is absent or Caddy did not send the request.
  const verified = (ctx, name) =>
    timingSafeEqual(digest(ctx.get('X-Saml-Secret')), digest(secret)) ? decodeURIComponent(ctx.get(name)) : '';

  // oidc-provider has no hook for a new way to authenticate clients, so a
  // verified client is given its own secret. It stays a confidential client at
  // every endpoint, which it would not with token_endpoint_auth_method "none".
  provider.use(async (ctx, next) => {
    const id = verified(ctx, 'X-Saml-Client-Id');
    const client = id && (await provider.Client.find(id));
    if (client?.clientSecret) {
      ctx.headers.authorization = `Basic ${btoa([id, client.clientSecret].map(encodeURIComponent).join(':'))}`;
    }
    await next();
  });

  provider.registerGrantType(GRANT_TYPE, async (ctx, next) => {
    // The secret alone proves no grant: it also comes with a client assertion.
    const subject = verified(ctx, 'X-Saml-Subject');
    if (!subject) throw new errors.InvalidGrant('no verified SAML grant');
    const account = await provider.Account.findAccount(ctx, subject);
    if (!account) throw new errors.InvalidGrant('no such account');

    const { client, params: { scope } } = ctx.oidc;
    const allowed = client.scope?.split(' ');
    const excess = allowed && scope?.split(' ').find((name) => !allowed.includes(name));
    if (excess) throw new errors.InvalidScope('requested scope is not allowed', excess);

    const { accountId } = account;
    const grant = new provider.Grant({ accountId, clientId: client.clientId });
    if (scope) grant.addOIDCScope(scope);
    const token = new provider.AccessToken({ accountId, client, scope, grantId: await grant.save(), gty: GRANT_TYPE });
    ctx.body = { access_token: await token.save(), token_type: token.tokenType, expires_in: token.expiration, scope };
    await next();
  }, ['scope']);
}
