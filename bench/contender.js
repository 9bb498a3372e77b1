// One contender, in a process of its own. All of them get the same SDK and the same exporter,
// which encodes spans and metrics as OTLP and counts the bytes of the spans.
const { createRequire } = require('node:module');
const { join } = require('node:path');
const { gzipSync } = require('node:zlib');

const { tool, driver, library, sampled, url, packages } = JSON.parse(process.argv[2]);
const exported = { spans: 0, bytes: 0, gzipped: 0 };
let compressing = false;

function startSdk(instrumentations, sampler) {
  const { NodeSDK } = require('@opentelemetry/sdk-node');
  const { PeriodicExportingMetricReader } = require('@opentelemetry/sdk-metrics');
  const {
    AlwaysOffSampler,
    AlwaysOnSampler,
    BatchSpanProcessor,
  } = require('@opentelemetry/sdk-trace');
  const otlp = require('@opentelemetry/otlp-transformer');
  const exporter = (encode) => ({
    export: (data, done) => (encode(data), done({ code: 0 })),
    forceFlush: async () => {},
    shutdown: async () => {},
  });
  const spans = new BatchSpanProcessor({
    exporter: exporter((batch) => {
      const request = otlp.ProtobufTraceSerializer.serializeRequest(batch);
      exported.spans += batch.length;
      exported.bytes += request.length;
      if (compressing) exported.gzipped += gzipSync(request).length;
    }),
  });
  const metrics = new PeriodicExportingMetricReader({
    exporter: exporter((data) => otlp.ProtobufMetricsSerializer.serializeRequest(data)),
  });
  new NodeSDK({
    autoDetectResources: false,
    instrumentations,
    sampler: sampler ?? (sampled ? new AlwaysOnSampler() : new AlwaysOffSampler()),
    spanProcessors: [spans],
    metricReaders: [metrics],
    logRecordProcessors: [],
  }).start();
  return () => Promise.all([spans.forceFlush(), metrics.forceFlush()]);
}

const fromPackages = createRequire(join(packages ?? __dirname, 'contender.js'));

function bullmqOtel(settings) {
  const flush = startSdk([]);
  const { BullMQOtel } = require('bullmq-otel');
  return { flush, options: { telemetry: new BullMQOtel({ tracerName: 'bench', ...settings }) } };
}

const TOOLS = {
  bare: () => ({}),
  'bullmq-otel': () => bullmqOtel({ enableMetrics: false }),
  'bullmq-otel with metrics': () => bullmqOtel({ enableMetrics: true }),
  floor() {
    const flush = startSdk([]);
    require('./floor.js').hook(require('bullmq'), sampled);
    return { flush };
  },
  AppSignal() {
    const { BullMQInstrumentation } = fromPackages(
      '@appsignal/opentelemetry-instrumentation-bullmq',
    );
    return { flush: startSdk([new BullMQInstrumentation()]) };
  },
  'queue-insights'() {
    const { QueueInstrumentation, queueSampler } = require('queue-insights');
    const hooks = new QueueInstrumentation({ tracing: { sampleRate: sampled ? 1 : 0 } });
    return { flush: startSdk([hooks], queueSampler()) };
  },
  // Its own SDK, which also pays for sending to a receiver over HTTP.
  register() {
    process.env.QUEUE_INSIGHTS_SAMPLE_RATE = sampled ? '1' : '0';
    require('queue-insights/register');
    return { flush: require('queue-insights').flush };
  },
};

const { flush, options } = TOOLS[tool]();
const bullmq = library && fromPackages(library);
const opening = require(`./workloads/${driver}.js`).open({ url, options, bullmq });

async function startProfiler() {
  const session = new (require('node:inspector/promises').Session)();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.setSamplingInterval', { interval: 500 });
  await session.post('Profiler.start');
  return async () => (await session.post('Profiler.stop')).profile;
}

let round;

/** What comes between `begin` and `end` is measured, with whatever runs while it waits its turn. */
const STEPS = {
  async begin({ gzip = false, profile = false }) {
    Object.assign(exported, { spans: 0, bytes: 0, gzipped: 0 });
    compressing = gzip;
    round = { stopProfiler: profile ? await startProfiler() : undefined, cpu: process.cpuUsage() };
  },
  async end({ jobs }) {
    await flush?.();
    const { user, system } = process.cpuUsage(round.cpu);
    return {
      cpu: (user + system) / jobs,
      spans: exported.spans / jobs,
      bytes: exported.bytes / jobs,
      gzipped: exported.gzipped / jobs,
      profile: await round.stopProfiler?.(),
    };
  },
};

process.on('message', async ({ step, ...order }) => {
  const workload = await opening;
  const result = await (STEPS[step] ? STEPS[step](order) : workload[step](order.jobs));
  process.send(result ?? {});
});
process.on('disconnect', () => process.exit());
