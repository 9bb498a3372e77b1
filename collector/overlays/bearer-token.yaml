# Refuses senders that lack the token in INGEST_TOKEN. Give it as a further --config.
extensions:
  bearertokenauth:
    token: ${env:INGEST_TOKEN}

receivers:
  otlp:
    protocols:
      grpc:
        auth: { authenticator: bearertokenauth }
      http:
        auth: { authenticator: bearertokenauth }

service:
  # A list replaces the one in collector.yaml.
  extensions: [health_check, file_storage, bearertokenauth]
