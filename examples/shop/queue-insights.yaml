# For the monitor, beside a shop that runs on Redis. The shop itself needs no settings.
connections:
  - driver: bullmq
    url: ${REDIS_URL}
ledger: ${REDIS_URL}
