// The least that any tool with our signals must ask of OpenTelemetry and BullMQ for an ordinary job:
// two spans with our attributes, three histogram values, two changes of context and a carrier.
// It works nothing out and guards against nothing, so it shows how much of a cost is out of our hands.
const { context, createContextKey, metrics, ROOT_CONTEXT, trace } = require('@opentelemetry/api');

const QUIET = ROOT_CONTEXT.setValue(createContextKey('quiet'), true);
const ID = '0123456789ab';
const QUEUE = {
  'messaging.system.name': 'bullmq',
  'queue.connection': 'bullmq',
  'messaging.destination.name': 'bench',
};
const JOB = { ...QUEUE, 'queue.job.name': 'job' };
const RUN = { ...JOB, 'messaging.operation.name': 'process' };
const CALL = { ...QUEUE, 'messaging.operation.name': 'send', 'messaging.operation.type': 'send' };
const SEND = { ...JOB, ...CALL, 'messaging.system': 'bullmq', 'queue.chain.id': ID };
const PROCESS = {
  ...SEND,
  ...RUN,
  'messaging.operation.type': 'process',
  'messaging.message.id': '123456',
  'queue.job.attempt': 1,
  'queue.job.wait': 0.123,
  'queue.chain.depth': 0,
};
const ENDED = {
  'queue.job.outcome': 'completed',
  'queue.job.memory.usage': 1e8,
  'queue.job.memory.growth': 0,
};
const PRODUCER = {
  context: { traceId: 'a'.repeat(32), spanId: 'b'.repeat(16), traceFlags: 1 },
  attributes: { 'queue.link.type': 'producer' },
};

exports.hook = ({ Job, Worker }, sampled) => {
  const tracer = sampled ? trace.getTracer('floor') : undefined;
  const meter = metrics.getMeter('floor');
  const [sends, waits, runs] = ['send', 'wait', 'run'].map((name) => meter.createHistogram(name));
  const carrier = '1'.repeat(sampled ? 42 : 10);
  const { create } = Job;
  const { callProcessJob } = Worker.prototype;
  const { moveToCompleted } = Job.prototype;

  // As in the package, values reach the SDK many at a time, which is the cheaper way.
  let held = 0;
  function record() {
    if (++held < 85) return;
    for (; held > 0; held--) {
      sends.record(0.001, CALL);
      waits.record(0.123, JOB);
      runs.record(0.001, RUN);
    }
  }

  Job.create = function (queue, name, data, opts) {
    const span = tracer?.startSpan('send bench', { kind: 3, attributes: SEND });
    const options = { ...opts, qi: carrier };
    return context.with(QUIET, create, this, queue, name, data, options).then((job) => {
      span?.setAttribute('messaging.message.id', job.id).end();
      return job;
    });
  };
  Worker.prototype.callProcessJob = function (job, ...rest) {
    const options = { kind: 4, attributes: PROCESS, links: [PRODUCER] };
    job.span = tracer?.startSpan('process bench', options);
    return context.with(QUIET, callProcessJob, this, job, ...rest);
  };
  Job.prototype.moveToCompleted = function (...args) {
    return moveToCompleted.apply(this, args).then((next) => {
      this.span?.setAttributes(ENDED).end();
      record();
      return next;
    });
  };
};
