import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { REGISTER, startApp } from '../support/app';
import { startSink } from '../support/sink';

/** In the app. Names and errors have no digit in them, so that no folding can keep them few. */
async function failEach({ qi, sleep }, from: number, to: number) {
  for (let n = from; n < to; n++) {
    const word = [...n.toString(20)].map((digit) => 'ghijklmnopqrstuvwxyz'[parseInt(digit, 20)]);
    const job = { system: 'inline', queue: 'churn', id: n, name: word.join('') };
    const error = Object.assign(new Error(`Cannot handle ${job.name}`), { name: job.name });
    const carrier = qi.traceEnqueue(job, (given) => given);
    await qi.traceJob({ ...job, carrier }, () => Promise.reject(error)).catch(() => undefined);
    if (n % 200 === 0) await sleep(0);
  }
  await qi.flush();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** Traces `jobs` jobs that all fail, each with a name, an error type and a message of its own. */
export async function churn(jobs: number) {
  const sink = await startSink();
  const drain = createServer((request, response) =>
    request.resume().on('end', () => response.end()),
  );
  await once(drain.listen(0, '127.0.0.1'), 'listening');
  const env = {
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `http://127.0.0.1:${(drain.address() as AddressInfo).port}`,
    OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: 'http/protobuf',
  };
  const app = startApp({ sink, env, flags: ['--expose-gc', ...REGISTER] });
  try {
    const early = await app.run(failEach, 0, jobs / 10);
    const late = await app.run(failEach, jobs / 10, jobs);
    const distinct = (label: string) =>
      Object.keys(sink.totalsBy(label, 'queue.job.exceptions')).length;
    return {
      heap: { name: 'every job new', early, late },
      failures: sink.total('queue.job.exceptions'),
      names: distinct('job'),
      types: distinct('error.type'),
      groups: distinct('queue.exception.group'),
    };
  } finally {
    await app.kill();
    drain.close().closeAllConnections();
    await sink.stop();
  }
}
