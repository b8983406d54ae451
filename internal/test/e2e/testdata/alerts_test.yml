# Which alerts page, for `promtool test rules`.
rule_files: [../../../../examples/monitoring/alerts.yml]
tests:
  - name: invented issuers
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_exchanges_total{outcome="failed", issuer="", reason="keys_unavailable"}', values: '0+100x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 30m, exp_samples: []}
  - name: a real issuer without keys
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_exchanges_total{outcome="failed", issuer="a", reason="keys_unavailable"}', values: '0+1x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 30m, exp_samples: [{labels: '{alertname="SamlBearerExchangesFailing"}', value: 1}]}
  - name: overload
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_exchanges_total{outcome="failed", issuer="", reason="overloaded"}', values: '0+1x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 30m, exp_samples: [{labels: '{alertname="SamlBearerExchangesFailing"}', value: 1}]}
  - name: an upstream that fails
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_upstream_responses_total{class="5xx"}', values: '0+1x30'}
      - {series: 'caddy_saml_bearer_upstream_responses_total{class="2xx"}', values: '0+5x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 30m, exp_samples: [{labels: '{alertname="SamlBearerUpstreamFailing"}', value: 1}]}
  - name: an upstream that refuses
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_upstream_responses_total{class="5xx"}', values: '0+0x30'}
      - {series: 'caddy_saml_bearer_upstream_responses_total{class="4xx"}', values: '0+5x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 30m, exp_samples: []}
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 30m, exp_samples: [{labels: '{alertname="SamlBearerUpstreamRefusing"}', value: 1}]}
  - name: a partner that is cut off
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_exchanges_total{outcome="refused", issuer="a", reason="disabled"}', values: '0+5x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 30m, exp_samples: []}
  - name: one node of two is down, and so is another program
    interval: 1m
    input_series:
      - {series: 'up{job="edge", instance="a"}', values: '1x10 0x20'}
      - {series: 'caddy_saml_bearer_replay_errors_total{job="edge", instance="a"}', values: '0x10 stale'}
      - {series: 'up{job="edge", instance="b"}', values: '1x30'}
      - {series: 'caddy_saml_bearer_replay_errors_total{job="edge", instance="b"}', values: '0x30'}
      - {series: 'up{job="mail", instance="a"}', values: '0x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 10m, exp_samples: []}
      - {expr: 'count by (alertname, instance) (ALERTS{alertstate="firing"})', eval_time: 20m, exp_samples: [{labels: '{alertname="SamlBearerDown", instance="a"}', value: 1}]}
  - name: a Caddy that never came up
    interval: 1m
    input_series:
      - {series: 'up{job="caddy", instance="a"}', values: '0x30'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 5m, exp_samples: [{labels: '{alertname="SamlBearerDown"}', value: 1}]}
  - name: every target has gone
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_replay_errors_total{job="edge", instance="a"}', values: '0x10 stale'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 20m, exp_samples: [{labels: '{alertname="SamlBearerDown"}', value: 1}]}
  - name: two-hour metadata that is renewed
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_metadata_expiry_seconds{source="a"}', values: '7200-60x59 7200-60x59'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 119m, exp_samples: []}
  - name: two-hour metadata that is not
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_metadata_expiry_seconds{source="a"}', values: '7200-60x119'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 90m, exp_samples: [{labels: '{alertname="SamlBearerMetadataExpiring"}', value: 1}]}
  - name: five-day metadata with under a day left
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_metadata_expiry_seconds{source="a"}', values: '432000 86000-60x20'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 15m, exp_samples: [{labels: '{alertname="SamlBearerMetadataExpiring"}', value: 1}]}
  - name: five-day metadata with over a day left
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_metadata_expiry_seconds{source="a"}', values: '432000 90000-60x20'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 15m, exp_samples: []}
  - name: metadata that has expired
    interval: 1m
    input_series:
      - {series: 'caddy_saml_bearer_metadata_expiry_seconds{source="a"}', values: '-10-60x20'}
    promql_expr_test:
      - {expr: 'count by (alertname) (ALERTS{alertstate="firing", severity="page"})', eval_time: 15m, exp_samples: [{labels: '{alertname="SamlBearerMetadataExpiring"}', value: 1}]}
