# promtool test rules alerts/tests/*.yml
# Samples are 15 s apart. An alert ends a minute after its condition does.
rule_files: [../rules.yml]
evaluation_interval: 15s

tests:
  - name: QueueScheduleMissed starts 2 minutes after a run was due, and ends with the next run
    interval: 15s
    input_series:
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="stopped", instance="1"}'
        values: '60x15 900x20'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="stopped", instance="1"}'
        values: '0x15 240x20'
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="on-time", instance="1"}'
        values: '60x3 300x15 900x20'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="on-time", instance="1"}'
        values: '0x3 60x15 300x20'
      # Each run is a process of its own.
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="crontab", instance="1"}'
        values: '60'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="crontab", instance="1"}'
        values: '0'
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="crontab", instance="2"}'
        values: '_x4 900'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="crontab", instance="2"}'
        values: '_x4 60'
      # One process removes it, and another goes on sending the old time.
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="removed", instance="1"}'
        values: '60x30'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="removed", instance="1"}'
        values: '0x30'
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="removed", instance="2"}'
        values: '_ 0'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="removed", instance="2"}'
        values: '_ 15'
    promql_expr_test:
      - eval_time: 2m45s
        expr: &firing count by (queue_schedule_name) (ALERTS{alertname="QueueScheduleMissed", alertstate="firing"})
        exp_samples: []
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - { labels: '{queue_schedule_name="stopped"}', value: 1 }
      - eval_time: 5m
        expr: *firing
        exp_samples: []

  - name: QueueScheduleMissed remembers a schedule whose process went hours ago
    interval: 15s
    input_series:
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="gone", instance="2"}'
        values: '_ 10800'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="gone", instance="2"}'
        values: '_ 15'
      # The process that first set it lives on, and knows of no run since.
      - series: 'queue_schedule_next_run_timestamp_seconds{queue_schedule_name="gone", instance="1"}'
        values: '15x730'
      - series: 'queue_schedule_updated_timestamp_seconds{queue_schedule_name="gone", instance="1"}'
        values: '0x730'
    promql_expr_test:
      - eval_time: 3h1m45s
        expr: &firing count by (queue_schedule_name) (ALERTS{alertname="QueueScheduleMissed", alertstate="firing"})
        exp_samples: []
      - eval_time: 3h2m
        expr: *firing
        exp_samples:
          - { labels: '{queue_schedule_name="gone"}', value: 1 }

  - name: QueueScheduleFailed starts when the last run failed, and ends with one that works
    interval: 15s
    input_series:
      - series: 'queue_schedule_last_run_timestamp_seconds{queue_schedule_name="broken", queue_job_outcome="completed", instance="1"}'
        values: '0x11 180x10'
      - series: 'queue_schedule_last_run_timestamp_seconds{queue_schedule_name="broken", queue_job_outcome="failed", instance="1"}'
        values: '_x4 60x18'
      - series: 'queue_schedule_last_run_timestamp_seconds{queue_schedule_name="never-worked", queue_job_outcome="failed", instance="1"}'
        values: '_x4 60'
      - series: 'queue_schedule_last_run_timestamp_seconds{queue_schedule_name="never-worked", queue_job_outcome="completed", instance="2"}'
        values: '_x12 180'
      - series: 'queue_schedule_last_run_timestamp_seconds{queue_schedule_name="fine", queue_job_outcome="completed", instance="1"}'
        values: '0+15x20'
    promql_expr_test:
      - eval_time: 45s
        expr: &firing count by (queue_schedule_name) (ALERTS{alertname="QueueScheduleFailed", alertstate="firing"})
        exp_samples: []
      - eval_time: 2m45s
        expr: *firing
        exp_samples:
          - { labels: '{queue_schedule_name="broken"}', value: 1 }
          - { labels: '{queue_schedule_name="never-worked"}', value: 1 }
      - eval_time: 4m
        expr: *firing
        exp_samples: []
