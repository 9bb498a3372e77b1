apiVersion: 1

providers:
  - name: queue-insights
    folder: Queue Insights
    type: file
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards/jaeger
