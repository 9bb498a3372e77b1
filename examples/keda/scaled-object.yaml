# Scales the Deployment "mail-worker" with the backlog of the queue "emails".
# The figures come from `queue-insights monitor`, so they are there when no worker is.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: mail-worker
spec:
  scaleTargetRef:
    name: mail-worker
  minReplicaCount: 0
  maxReplicaCount: 20
  pollingInterval: 15
  # While the backlog is unknown, run this many.
  fallback:
    failureThreshold: 4
    replicas: 2
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring:9090
        # Jobs for each replica.
        threshold: '50'
        # By default no data reads as 0, and a dead monitor would stop every worker.
        ignoreNullValues: 'false'
        # Active jobs count, so that the last worker is not stopped in the middle of one.
        # The ready jobs of a paused queue do not, since no worker could take them.
        # max keeps two monitors from doubling the figure, and last_over_time drops a dead one's.
        query: |
          sum(max by (queue_job_state) (
            last_over_time(queue_jobs{queue_connection="bullmq", messaging_destination_name="emails", queue_job_state="active"}[1m])
            or (
              last_over_time(queue_jobs{queue_connection="bullmq", messaging_destination_name="emails", queue_job_state="ready"}[1m])
              unless ignoring (queue_job_state) last_over_time(queue_paused[1m]) == 1
            )
          ))
