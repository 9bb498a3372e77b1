// One process of the soak, on all four drivers. It keeps its own record of what it does: counts in
// memory, and a line in a file for each job that it finishes, which outlasts a SIGKILL.
const { openSync, writeSync } = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { SQS } = require('@aws-sdk/client-sqs');
const Bull = require('bull');
const { Queue, Worker } = require('bullmq');
const { PgBoss } = require('pg-boss');
const { Consumer } = require('sqs-consumer');

const LOCK_SECONDS = 15;
const ignore = () => undefined;

/** Text with no digit in it, so that no folding can keep names and errors few. */
const word = (n) =>
  [...n.toString(20)].map((digit) => 'ghijklmnopqrstuvwxyz'[parseInt(digit, 20)]).join('');
const payloadOf = (n) => ({ n, word: word(n), list: [n % 7, 'é✓', null] });

/** Redis refuses commands while it loads its data. */
async function persist(send) {
  for (;;) {
    try {
      return await send();
    } catch (error) {
      if (!/LOADING/.test(error.message)) throw error;
      await sleep(100);
    }
  }
}

exports.open = async ({ redis, postgres, sqs, file, skew }) => {
  const { now } = Date;
  Date.now = () => now() + skew;

  const counts = {};
  const count = (system, what, by = 1) =>
    (counts[`${system} ${what}`] = (counts[`${system} ${what}`] ?? 0) + by);
  const journal = openSync(file, 'a');

  function handle(system, payload, attempt) {
    count(system, 'consumed');
    const { n } = payload;
    if (attempt === 1 && n % 10 === 0) throw new Error(`Cannot handle ${word(n)}`);
    const intact = ['n', 'word', 'list'].every(
      (key) => `${payload[key]}` === `${payloadOf(n)[key]}`,
    );
    writeSync(journal, `${n} ${now()} ${intact && Object.keys(payload).length === 3 ? 1 : 0}\n`);
  }

  const lock = { lockDuration: LOCK_SECONDS * 1000, stalledInterval: 2000, maxStalledCount: 99 };
  const options = (n) => ({ jobId: `n${n}`, attempts: 9, removeOnComplete: true });
  const connection = { url: redis, maxRetriesPerRequest: null };
  const bullmq = new Queue('soak', { connection, prefix: 'mq' }).on('error', ignore);
  const bull = new Bull('soak', redis, {
    settings: lock,
    redis: { maxRetriesPerRequest: null },
  }).on('error', ignore);
  const boss = new PgBoss({
    connectionString: postgres,
    superviseIntervalSeconds: 2,
    monitorIntervalSeconds: 2,
  });
  await boss.on('error', ignore).start();
  await boss.createQueue('soak', { expireInSeconds: LOCK_SECONDS, retryLimit: 99 });
  const client = new SQS({ endpoint: sqs, region: 'us-east-1' });
  const Attributes = { VisibilityTimeout: `${LOCK_SECONDS}` };
  const { QueueUrl } = await client.createQueue({ QueueName: 'soak', Attributes });

  const senders = {
    bullmq: (n) => bullmq.add(word(n), payloadOf(n), options(n)),
    bull: (n) => bull.add(word(n), payloadOf(n), options(n)),
    'pg-boss': (n) => boss.send('soak', payloadOf(n)),
    'aws.sqs': (n) => client.sendMessage({ QueueUrl, MessageBody: JSON.stringify(payloadOf(n)) }),
  };
  const SHARES = Object.entries({ bullmq: 26, bull: 10, 'pg-boss': 3, 'aws.sqs': 2 });
  const wheel = SHARES.flatMap(([system, share]) => Array(share).fill(system));

  async function produce(from, to) {
    let next = from;
    async function lane() {
      for (let n; (n = next++) < to;) {
        const system = wheel[n % wheel.length];
        await persist(() => senders[system](n));
        count(system, 'sent');
      }
    }
    await Promise.all(Array.from({ length: 40 }, lane));
  }

  async function work() {
    const worker = new Worker(
      'soak',
      async (job) => handle('bullmq', job.data, job.attemptsStarted),
      {
        ...lock,
        connection,
        prefix: 'mq',
        concurrency: 20,
        runRetryDelay: 500,
      },
    );
    worker.on('completed', () => count('bullmq', 'completed')).on('error', ignore);

    bull.process('*', 20, async (job) => handle('bull', job.data, job.attemptsMade + 1));
    bull.on('completed', () => count('bull', 'completed'));

    const polling = { batchSize: 100, pollingIntervalSeconds: 0.5, perJobResults: true };
    await boss.work('soak', polling, async (jobs) =>
      jobs.map(({ id, data, retryCount }) => {
        try {
          handle('pg-boss', data, retryCount + 1);
          count('pg-boss', 'completed');
          return { id, status: 'completed' };
        } catch (output) {
          return { id, status: 'failed', output };
        }
      }),
    );

    const consumer = Consumer.create({
      sqs: client,
      queueUrl: QueueUrl,
      batchSize: 10,
      waitTimeSeconds: 1,
      terminateVisibilityTimeout: true,
      pollingCompleteWaitTimeMs: 10_000,
      messageSystemAttributeNames: ['ApproximateReceiveCount'],
      async handleMessage(message) {
        handle(
          'aws.sqs',
          JSON.parse(message.Body),
          Number(message.Attributes.ApproximateReceiveCount),
        );
        return message;
      },
    });
    consumer.on('message_processed', () => count('aws.sqs', 'completed')).on('error', ignore);
    consumer.start();

    const stopConsumer = () => new Promise((stopped) => consumer.once('stopped', stopped).stop());
    return () => Promise.all([worker.close(), bull.close(), boss.stop(), stopConsumer()]);
  }

  return { counts, produce, work };
};
