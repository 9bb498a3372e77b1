# Against the rules of queue-insights.yaml in this folder:
#   queue-insights generate --out . && promtool test rules *.test.yml
rule_files: [rules.yml]
evaluation_interval: 15s

tests:
  - name: the most specific override wins
    interval: 15s
    input_series:
      - series: 'queue_jobs{queue_connection="main", messaging_destination_name="emails", queue_job_state="ready"}'
        values: '1000'
      - series: 'queue_jobs{queue_connection="main", messaging_destination_name="imports", queue_job_state="ready"}'
        values: '49999'
      - series: 'queue_jobs{queue_connection="bulk", messaging_destination_name="emails", queue_job_state="ready"}'
        values: '1999'
      - series: 'queue_jobs{queue_connection="bulk", messaging_destination_name="reports", queue_job_state="ready"}'
        values: '2000'
      # The queue outweighs the connection.
      - series: 'queue_jobs{queue_connection="bulk", messaging_destination_name="imports", queue_job_state="ready"}'
        values: '49999'
      - series: 'queue_jobs{queue_connection="other", messaging_destination_name="imports", queue_job_state="ready"}'
        values: '50000'
      # Both together outweigh either.
      - series: 'queue_jobs{queue_connection="eu", messaging_destination_name="imports", queue_job_state="ready"}'
        values: '10'
      - series: 'queue_jobs{queue_connection="main", messaging_destination_name="muted", queue_job_state="ready"}'
        values: '99999'
      - series: 'queue_jobs{queue_connection="main", messaging_destination_name="payments", queue_job_state="ready"}'
        values: '1000'
    promql_expr_test:
      - eval_time: 0s
        expr: count by (queue_connection, messaging_destination_name, severity) (ALERTS{alertname="QueueDepthHigh", alertstate="firing"})
        exp_samples:
          - {
              labels: '{queue_connection="main", messaging_destination_name="emails", severity="warning"}',
              value: 1,
            }
          - {
              labels: '{queue_connection="bulk", messaging_destination_name="reports", severity="warning"}',
              value: 1,
            }
          - {
              labels: '{queue_connection="other", messaging_destination_name="imports", severity="warning"}',
              value: 1,
            }
          - {
              labels: '{queue_connection="eu", messaging_destination_name="imports", severity="warning"}',
              value: 1,
            }
          - {
              labels: '{queue_connection="main", messaging_destination_name="payments", severity="critical"}',
              value: 1,
            }

  - name: an override's name is text, and no pattern or template
    interval: 15s
    input_series:
      - series: 'queue_jobs{messaging_destination_name="a\"b\\c|$1 {{ .X }} `x`", queue_job_state="ready"}'
        values: '5'
      - series: 'queue_jobs{messaging_destination_name="a\"b\\c", queue_job_state="ready"}'
        values: '5'
    promql_expr_test:
      - eval_time: 0s
        expr: count by (messaging_destination_name) (ALERTS{alertname="QueueDepthHigh", alertstate="firing"})
        exp_samples:
          - { labels: '{messaging_destination_name="a\"b\\c|$1 {{ .X }} `x`"}', value: 1 }

  - name: an overridden name is not also held to the default
    interval: 15s
    input_series:
      - series: 'queue_oldest_age_seconds{messaging_destination_name="a\"b\\c|$1 {{ .X }} `x`", queue_job_state="ready"}'
        values: '700'
      - series: 'queue_oldest_age_seconds{messaging_destination_name="emails", queue_job_state="ready"}'
        values: '700'
    promql_expr_test:
      - eval_time: 0s
        expr: count by (messaging_destination_name) (ALERTS{alertname="QueueOldestPending", alertstate="firing"})
        exp_samples:
          - { labels: '{messaging_destination_name="emails"}', value: 1 }

  - name: an override for a job takes it out of its queue's total
    interval: 15s
    input_series:
      - series: 'queue_job_attempts_total{messaging_destination_name="below", queue_job_outcome="failed", queue_job_name="flaky"}'
        values: '0 99x3'
      - series: 'queue_job_attempts_total{messaging_destination_name="below", queue_job_outcome="failed", queue_job_name="welcome"}'
        values: '0 9x3'
      - series: 'queue_job_attempts_total{messaging_destination_name="at", queue_job_outcome="failed", queue_job_name="flaky"}'
        values: '0 100x3'
    promql_expr_test:
      - eval_time: 30s
        expr: count by (messaging_destination_name, queue_job_name) (ALERTS{alertname="QueueFailureSpike", alertstate="firing"})
        exp_samples:
          - { labels: '{messaging_destination_name="at", queue_job_name="flaky"}', value: 1 }

  - name: a connection can have a monitor of its own
    interval: 15s
    input_series:
      - series: 'queue_snapshot_up{queue_connection="main"}'
        values: '1x20'
      - series: 'queue_snapshot_up{queue_connection="eu"}'
        values: '1'
    promql_expr_test:
      - eval_time: 1m15s
        expr: &firing count by (queue_connection) (ALERTS{alertname="QueueMonitorDown", alertstate="firing"})
        exp_samples: []
      - eval_time: 1m30s
        expr: *firing
        exp_samples:
          - { labels: '{queue_connection="eu"}', value: 1 }

  - name: a schedule has its own grace, and is forgotten in the end
    interval: 15s
    input_series:
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="nightly", instance="1"}'
        values: '60'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="nightly", instance="1"}'
        values: '0'
    promql_expr_test:
      - eval_time: 10m45s
        expr: &firing count by (queue_schedule_name) (ALERTS{alertname="QueueScheduleMissed", alertstate="firing"})
        exp_samples: []
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - { labels: '{queue_schedule_name="nightly"}', value: 1 }
      - eval_time: 17m
        expr: *firing
        exp_samples: []
      - eval_time: 0s
        expr: queue_insights:alert_threshold{alert="QueueScheduleMissed"} + 0
        exp_samples:
          - labels: '{alert="QueueScheduleMissed", severity="warning", threshold="grace"}'
            value: 120
          - labels: '{alert="QueueScheduleMissed", severity="warning", threshold="grace", queue_schedule_name="nightly"}'
            value: 600
