# Stands for your own settings. Only the client "reports" is for SAML grants.
server:
  port: ${PORT:8080}
  # Only Caddy may reach the server.
  address: 127.0.0.1
  # Redirects then name the public origin. With "native" they lose its port.
  forward-headers-strategy: framework

spring:
  security:
    oauth2:
      authorizationserver:
        issuer: ${SITE:https://as.example.com}
        client:
          reports:
            registration:
              client-id: reports
              authorization-grant-types: [authorization_code, client_credentials]
              redirect-uris: [https://as.example.com/saml/callback]
              scopes: [read, write]
              # Keep only the method that your partner uses, and its lines below.
              client-authentication-methods: [client_secret_basic, private_key_jwt]
              # For client_secret_basic: the partner sends this secret.
              client-secret: "{noop}${REPORTS_SECRET}"
            # For private_key_jwt: the partner sends a SAML client assertion, and Caddy signs a JWT.
            jwk-set-uri: ${SITE:https://as.example.com}/.well-known/saml-bearer/jwks.json
            token-endpoint-authentication-signing-algorithm: ES256
            require-authorization-consent: false

          # An ordinary client, whose users are asked for their consent.
          asks:
            registration:
              client-id: asks
              authorization-grant-types: [authorization_code]
              redirect-uris: [https://as.example.com/saml/callback]
              scopes: [read]
              client-authentication-methods: [none]
            require-authorization-consent: true
