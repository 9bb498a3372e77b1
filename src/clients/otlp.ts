/** OpenTelemetry's own transports, which read the `OTEL_EXPORTER_*` settings. */
import type { IOtlpExportDelegate } from '@opentelemetry/otlp-exporter-base';

export type Signal = 'traces' | 'metrics';
export type Protocol = 'grpc' | 'http/protobuf' | 'http/json';

export interface Transport {
  /**
   * Resolves to why an encoded request was not delivered, if it was not: an error's code or an HTTP
   * status. Never a message, which may quote a header.
   */
  send(body: Uint8Array): Promise<string | undefined>;
  /** Waits for what is under way. */
  close(): Promise<void>;
}

/** A signal's own `OTEL_EXPORTER_OTLP_*` variable, and the one for all signals. */
export function otlpVariables(signal: Signal, name: string): [own?: string, shared?: string] {
  const read = (prefix: string): string | undefined =>
    process.env[`OTEL_EXPORTER_OTLP_${prefix}${name}`]?.trim() || undefined;
  return [read(`${signal.toUpperCase()}_`), read('')];
}

const GRPC = {
  traces: ['TraceExportService', '/opentelemetry.proto.collector.trace.v1.TraceService/Export'],
  metrics: [
    'MetricsExportService',
    '/opentelemetry.proto.collector.metrics.v1.MetricsService/Export',
  ],
} as const;

const asItIs = { serializeRequest: (body: Uint8Array) => body, deserializeResponse: () => ({}) };

function connect(signal: Signal, protocol: Protocol): IOtlpExportDelegate<Uint8Array> {
  const upper = signal.toUpperCase();
  const items = { name: 'span', countItems: () => 0 } as const;
  const shared = [asItIs, `otlp_${signal}_exporter`, items, undefined] as const;
  if (protocol === 'grpc') {
    const grpc =
      require('@opentelemetry/otlp-grpc-exporter-base') as typeof import('@opentelemetry/otlp-grpc-exporter-base');
    const options = grpc.convertLegacyOtlpGrpcOptions({}, upper);
    const [service, path] = GRPC[signal];
    return grpc.createOtlpGrpcExportDelegate(options, ...shared, service, path);
  }
  const http =
    require('@opentelemetry/otlp-exporter-base/node-http') as typeof import('@opentelemetry/otlp-exporter-base/node-http');
  const type = protocol === 'http/json' ? 'application/json' : 'application/x-protobuf';
  const options = http.convertLegacyHttpOptions({}, upper, `v1/${signal}`, {
    'Content-Type': type,
  });
  return http.createOtlpHttpExportDelegate(options, ...shared);
}

function failureOf(error: unknown): string {
  const { code, message } = (error ?? {}) as { code?: unknown; message?: string };
  const known = /\bE[A-Z_]{5,}\b|timed out|Concurrent export limit/.exec(message ?? '')?.[0];
  return typeof code === 'string'
    ? code
    : (known ?? (typeof code === 'number' ? `status ${code}` : 'refused'));
}

/** It loads its protocol's client, and connects, when it first has something to send. */
export function openOtlp(signal: Signal, protocol: Protocol): Transport {
  let delegate: IOtlpExportDelegate<Uint8Array> | undefined;
  return {
    send: (body) =>
      new Promise<string | undefined>((resolve) => {
        delegate ??= connect(signal, protocol);
        delegate.export(body, ({ code, error }) => resolve(code ? failureOf(error) : undefined));
      }).catch(failureOf),
    close: async () => delegate?.shutdown(),
  };
}
