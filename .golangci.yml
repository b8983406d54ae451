version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - gosec
    - lll
    - misspell
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    # What each part of docs/architecture.md may import. A name is a prefix, unless it ends in $.
    depguard:
      rules:
        # No os and no net/http: it can neither read nor fetch.
        verifier:
          list-mode: strict
          files: ["**/validate/**", "**/internal/xml/**", "**/internal/text/**", "**/internal/keys/keyfile/**", "!$test"]
          allow:
            - bytes$
            - cmp$
            - compress/flate$
            - crypto$
            - crypto/aes$
            - crypto/cipher$
            - crypto/ecdsa$
            - crypto/hmac$
            - crypto/rsa$
            - crypto/sha1$
            - crypto/sha256$
            - crypto/sha512$
            - crypto/subtle$
            - crypto/x509
            - encoding/asn1$
            - encoding/base64$
            - encoding/binary$
            - encoding/hex$
            - errors$
            - fmt$
            - io$
            - iter$
            - math/big$
            - net/netip$
            - net/url$
            - path$
            - regexp
            - slices$
            - strconv$
            - strings$
            - sync$
            - time$
            - unicode
            - unsafe$
            - github.com/beevik/etree$
            - github.com/russellhaering/goxmldsig/etreeutils$
            - golang.org/x/text/
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/keys/keyfile$
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/text/
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/
            - github.com/caddysamlbearer/caddy-saml-bearer/validate/internal/
        goxmldsig:
          files: ["**/validate/**", "**/internal/xml/**", "**/internal/text/**", "**/internal/keys/**", "!**/xmlsig/**", "!$test"]
          deny:
            - pkg: github.com/russellhaering/goxmldsig
              desc: only xmlsig canonicalizes
        # No etree and no internal/xml: it learns of a document only through validate.
        gate:
          list-mode: strict
          files: ["**/exchange/**", "**/replay/**", "!**/paste/**", "!**/exchangetest/**", "!$test"]
          allow:
            - $gostd
            - github.com/go-jose/go-jose/v4$
            - github.com/redis/go-redis/v9$
            - go.etcd.io/bbolt
            - golang.org/x/sync/semaphore$
            - golang.org/x/text/
            - github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/keys$
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/text/
            - github.com/caddysamlbearer/caddy-saml-bearer/replay$
            - github.com/caddysamlbearer/caddy-saml-bearer/validate$
          deny:
            - pkg: encoding/xml
              desc: only the verifier reads XML
        # No HTTP, no store and no clock of its own.
        policy:
          list-mode: strict
          files: ["**/exchange/internal/policy/**", "**/exchange/internal/oauth/**", "**/exchange/internal/hint/**", "!$test"]
          allow:
            - cmp$
            - fmt$
            - maps$
            - slices$
            - strings$
            - time$
            - github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/oauth$
            - github.com/caddysamlbearer/caddy-saml-bearer/exchange/internal/policy$
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/text/
            - github.com/caddysamlbearer/caddy-saml-bearer/validate$
        # Never exchange, and nothing of Caddy.
        key-supply:
          list-mode: strict
          files: ["**/internal/keys/**", "!$test"]
          allow:
            - $gostd
            - github.com/beevik/etree$
            - go.uber.org/zap
            - golang.org/x/time/rate$
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/keys
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/text/
            - github.com/caddysamlbearer/caddy-saml-bearer/internal/xml/
            - github.com/caddysamlbearer/caddy-saml-bearer/validate$
        libraries:
          files: ["**/exchange/**", "**/validate/**", "**/replay/**", "**/internal/xml/**", "**/internal/text/**"]
          deny:
            - pkg: github.com/caddyserver
              desc: only the root package, internal/config and internal/sidecar know Caddy
            - pkg: github.com/caddysamlbearer/caddy-saml-bearer/internal/sidecar
              desc: it lies above exchange
            - pkg: github.com/caddysamlbearer/caddy-saml-bearer/internal/config
              desc: it lies above exchange
    lll:
      line-length: 120
      tab-width: 4
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # The width is held in the three parts, which a reviewer reads line by line.
      - linters: [lll]
        path-except: ^(exchange|replay|validate|internal/(keys|text|xml))/
      - linters: [lll]
        path: _test\.go$|/exchangetest/
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
