groups:
  - name: saml-bearer
    rules:
      - alert: SamlBearerDown
        # A target counts as Caddy by the name of its job, or if it had our metrics in the last day.
        # The last line is for targets that have left service discovery, all of them.
        expr: |
          up == 0 and on (job, instance) (up{job=~"(?i).*caddy.*"} or last_over_time(caddy_saml_bearer_replay_errors_total[1d]))
            or absent(caddy_saml_bearer_replay_errors_total) and on () last_over_time(caddy_saml_bearer_replay_errors_total[1d])
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "Caddy {{ $labels.instance }} cannot be scraped, so it may be down, and no other alert can fire."
      - alert: SamlBearerReplayStoreFailing
        expr: sum by (instance, store) (increase(caddy_saml_bearer_replay_errors_total[5m])) > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: "The {{ $labels.store }} replay store fails, so assertions get 503."
      - alert: SamlBearerExchangesFailing
        # keys_unavailable with no issuer is about a name that anyone could have invented.
        expr: |
          sum by (instance, reason) (
            rate(caddy_saml_bearer_exchanges_total{outcome="failed", reason!="keys_unavailable"}[5m])
              or rate(caddy_saml_bearer_exchanges_total{outcome="failed", issuer!=""}[5m])
          ) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "Exchanges end in a 5xx. Look up {{ $labels.reason }} in docs/reasons.md."
      - alert: SamlBearerUpstreamFailing
        expr: |
          sum by (instance) (rate(caddy_saml_bearer_upstream_responses_total{class="5xx"}[5m]))
            / sum by (instance) (rate(caddy_saml_bearer_upstream_responses_total[5m])) > 0.05
        for: 10m
        labels: {severity: page}
        annotations:
          summary: "The upstream answers verified requests with a 5xx, and their assertions stay spent."
      - alert: SamlBearerUpstreamRefusing
        expr: |
          sum by (instance) (rate(caddy_saml_bearer_upstream_responses_total{class="4xx"}[15m]))
            / sum by (instance) (rate(caddy_saml_bearer_upstream_responses_total[15m])) > 0.5
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "The upstream refuses most verified requests. Has a key or secret changed? Read `detail` in the log."
      - alert: SamlBearerIssuerRefused
        expr: |
          sum by (issuer) (rate(caddy_saml_bearer_exchanges_total{outcome="refused", issuer!="", reason!="disabled"}[15m]))
            / sum by (issuer) (rate(caddy_saml_bearer_exchanges_total{issuer!=""}[15m])) > 0.5
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "Most assertions that name {{ $labels.issuer }} are refused. Has its key changed?"
      - alert: SamlBearerLastCertificateExpiring
        expr: max by (issuer) (caddy_saml_bearer_certificate_expiry_seconds) < 14 * 86400
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "Every certificate of {{ $labels.issuer }} ends within 14 days. Expect a rollover."
      - alert: SamlBearerMetadataExpiring
        # Metadata is fetched again when half of its time is left, so one that is
        # only valid for hours is in trouble once it is down to a third.
        expr: |
          min by (source) (caddy_saml_bearer_metadata_expiry_seconds)
            < clamp(max by (source) (max_over_time(caddy_saml_bearer_metadata_expiry_seconds[7d])) / 3, 0, 86400)
        for: 5m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.source }} is not being renewed. Its issuers are refused once it expires."
      - alert: SamlBearerRefreshFailing
        expr: sum by (source) (increase(caddy_saml_bearer_refresh_failures_total[30m])) > 0
        for: 1h
        labels: {severity: ticket}
        annotations:
          summary: "{{ $labels.source }} cannot be refreshed. The last good copy is in use."
      - alert: SamlBearerReplayStoreSlow
        expr: histogram_quantile(0.99, sum by (le, store) (rate(caddy_saml_bearer_replay_duration_seconds_bucket[5m]))) > 0.25
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: "One entry in a hundred takes over 250 ms in the {{ $labels.store }} store."
