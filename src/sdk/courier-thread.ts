/** Delivers parcels with OpenTelemetry's own transports, which read the `OTEL_EXPORTER_*` settings. */
import { parentPort, workerData } from 'node:worker_threads';
import type { IOtlpExportDelegate } from '@opentelemetry/otlp-exporter-base';
import type { CourierData, Parcel, Receipt, Signal } from './courier-protocol';

const GRPC = {
  traces: ['TraceExportService', '/opentelemetry.proto.collector.trace.v1.TraceService/Export'],
  metrics: [
    'MetricsExportService',
    '/opentelemetry.proto.collector.metrics.v1.MetricsService/Export',
  ],
} as const;

const asItIs = { serializeRequest: (body: Uint8Array) => body, deserializeResponse: () => ({}) };

function connect({ signal, protocol }: Parcel): IOtlpExportDelegate<Uint8Array> {
  const upper = signal.toUpperCase();
  const component = `otlp_${signal}_exporter`;
  const items = { name: 'span', countItems: () => 0 } as const;
  if (protocol === 'grpc') {
    const grpc =
      require('@opentelemetry/otlp-grpc-exporter-base') as typeof import('@opentelemetry/otlp-grpc-exporter-base');
    const options = grpc.convertLegacyOtlpGrpcOptions({}, upper);
    const [service, path] = GRPC[signal];
    return grpc.createOtlpGrpcExportDelegate(
      options,
      asItIs,
      component,
      items,
      undefined,
      service,
      path,
    );
  }
  const http =
    require('@opentelemetry/otlp-exporter-base/node-http') as typeof import('@opentelemetry/otlp-exporter-base/node-http');
  const type = protocol === 'http/json' ? 'application/json' : 'application/x-protobuf';
  const options = http.convertLegacyHttpOptions({}, upper, `v1/${signal}`, {
    'Content-Type': type,
  });
  return http.createOtlpHttpExportDelegate(options, asItIs, component, items, undefined);
}

const transports: Partial<Record<Signal, IOtlpExportDelegate<Uint8Array>>> = {};

function failureOf(error: unknown): string {
  const { code, message } = (error ?? {}) as { code?: unknown; message?: string };
  const known = /\bE[A-Z_]{5,}\b|timed out|Concurrent export limit/.exec(message ?? '')?.[0];
  return typeof code === 'string'
    ? code
    : (known ?? (typeof code === 'number' ? `status ${code}` : 'refused'));
}

const { done, receipts } = workerData as CourierData;

async function deliver(parcel: Parcel): Promise<void> {
  const failure = await new Promise<string | undefined>((resolve) => {
    const transport = (transports[parcel.signal] ??= connect(parcel));
    transport.export(parcel.body, ({ code, error }) =>
      resolve(code ? failureOf(error) : undefined),
    );
  }).catch(failureOf);
  receipts.postMessage({ id: parcel.id, failure } satisfies Receipt);
  Atomics.add(done, 0, 1);
  Atomics.notify(done, 0);
}

/** Metrics go one after another, since Prometheus refuses a sample older than its latest. */
let metricsTurn = Promise.resolve();

parentPort?.on('message', (parcel: Parcel) => {
  if (parcel.signal === 'traces') void deliver(parcel);
  else metricsTurn = metricsTurn.then(() => deliver(parcel));
});
