issuer: https://as.example.com
storage:
  type: memory
web:
  http: 127.0.0.1:5556
expiry:
  idTokens: 10m

# The rest is for SAML grants.
oauth2:
  skipApprovalScreen: true
connectors:
  - type: authproxy
    id: saml
    name: SAML grants
    config: {}
staticClients:
  - id: reports
    name: reports
    secret: CHANGE-ME
    redirectURIs: [https://as.example.com/saml/callback]
