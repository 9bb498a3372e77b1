# Also writes metrics to REMOTE_WRITE_URL: Mimir, Thanos or another Prometheus.
# Give it as a further --config.
exporters:
  prometheus_remote_write:
    endpoint: ${env:REMOTE_WRITE_URL}
    headers:
      X-Scope-OrgID: ${env:REMOTE_WRITE_TENANT:-anonymous}
    retry_on_failure:
      initial_interval: 1s
      max_interval: 10s
      max_elapsed_time: 0
    # One request at a time keeps samples in order.
    max_batch_request_parallelism: 1

service:
  pipelines:
    metrics:
      # A list replaces the one in collector.yaml.
      exporters: [otlp_http/prometheus, prometheus_remote_write]
