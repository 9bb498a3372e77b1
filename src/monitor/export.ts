import { randomUUID } from 'node:crypto';
import { ExportResultCode } from '@opentelemetry/core';
import { OTLPMetricExporter } from '@opentelemetry/exporter-metrics-otlp-proto';
import { detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import { describeError } from '../clients/errors';
import { EXPORT_INTERVAL_MS } from '../signals/definition';
import { gauges, type Readings } from './gauges';
import type { Journal } from './journal';

export interface Exporting {
  flush(): Promise<void>;
  stop(): Promise<void>;
}

const chosen = (): string[] =>
  (process.env.OTEL_METRICS_EXPORTER || 'otlp').split(',').map((name) => name.trim());

/** Where `OTEL_METRICS_EXPORTER=prometheus` asks for `/metrics`, if it does. */
export function prometheusAddress(): string | undefined {
  if (!chosen().includes('prometheus')) return undefined;
  const { OTEL_EXPORTER_PROMETHEUS_HOST: host = '', OTEL_EXPORTER_PROMETHEUS_PORT } = process.env;
  return `${host.includes(':') ? `[${host}]` : host}:${OTEL_EXPORTER_PROMETHEUS_PORT || 9464}`;
}

export function startExport(readings: () => Readings, journal: Journal): Exporting {
  const exporter = chosen().includes('otlp') ? new OTLPMetricExporter() : undefined;
  const resource = resourceFromAttributes({
    'service.name': 'queue-insights-monitor',
    'service.instance.id': randomUUID(),
  }).merge(detectResources({ detectors: [envDetector] }));
  const flush = (): Promise<void> =>
    new Promise((resolve) => {
      if (!exporter) return resolve();
      exporter.export({ resource, scopeMetrics: [gauges(readings())] }, ({ code, error }) => {
        const failed = code !== ExportResultCode.SUCCESS;
        const trouble = failed ? `Cannot export: ${describeError(error)}` : undefined;
        journal.report(exporter, trouble, 'Exporting metrics');
        resolve();
      });
    });
  const interval = Number(process.env.OTEL_METRIC_EXPORT_INTERVAL) || EXPORT_INTERVAL_MS;
  const timer = setInterval(() => void flush(), interval);
  return {
    flush,
    async stop() {
      clearInterval(timer);
      await flush();
    },
  };
}
