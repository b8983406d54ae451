-- Stands for your accounts, and for what you enter in the admin pages. Do not copy it.

INSERT INTO users (username, password, enabled) VALUES
  ('alice@example.com', '', TRUE), ('bob@example.com', '', TRUE), ('gone@example.com', '', FALSE);
INSERT INTO authorities (username, authority)
  SELECT username, 'ROLE_USER' FROM users WHERE username LIKE '%@example.com';
INSERT INTO user_info (sub, preferred_username)
  SELECT username, username FROM users WHERE username LIKE '%@example.com';

-- "reports" is the client for SAML grants. "asks" is an ordinary one, whose users are asked for their consent.
INSERT INTO client_details (client_id, token_endpoint_auth_method, access_token_validity_seconds, allow_introspection) VALUES
  ('reports', 'SECRET_BASIC', 600, TRUE), ('asks', 'SECRET_BASIC', 600, FALSE);
INSERT INTO client_grant_type (owner_id, grant_type)
  SELECT id, 'authorization_code' FROM client_details WHERE client_id IN ('reports', 'asks');
INSERT INTO client_redirect_uri (owner_id, redirect_uri)
  SELECT id, 'https://as.example.com/saml/callback' FROM client_details WHERE client_id IN ('reports', 'asks');
INSERT INTO client_scope (owner_id, scope)
  SELECT id, TRIM(name) FROM client_details, (VALUES ('read'), ('write')) AS scopes (name) WHERE client_id IN ('reports', 'asks');

-- No consent is asked for a client on the whitelist, within the scopes listed there.
INSERT INTO whitelisted_site (client_id) VALUES ('reports');
INSERT INTO whitelisted_site_scope (owner_id, scope)
  SELECT site.id, scope FROM whitelisted_site AS site
    JOIN client_details AS client ON client.client_id = site.client_id JOIN client_scope ON owner_id = client.id;

-- Nobody knows these, so the WAR's own "admin", "user" and "client" lose their published passwords too.
UPDATE users SET password = CAST(UUID() AS VARCHAR(36));
UPDATE client_details SET client_secret = CAST(UUID() AS VARCHAR(36));
COMMIT;
