version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gosec
    - misspell
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    # The layers of docs/architecture.md.
    depguard:
      rules:
        libraries:
          files: ["**/exchange/**", "**/validate/**", "**/replay/**", "**/internal/xml/**", "**/internal/text/**"]
          deny:
            - pkg: github.com/caddyserver
              desc: only the root package, internal/config and internal/sidecar know Caddy
            - pkg: github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar
              desc: it lies above exchange
            - pkg: github.com/caddysamlbearer/caddy-saml-bearer/internal/config
              desc: it lies above exchange
    nolintlint:
      require-explanation: true
      require-specific: true
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
