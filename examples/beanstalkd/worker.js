// node --import queue-insights/register worker.js
const { Client } = require('node-beanstalk');
const { traceJob } = require('queue-insights');

const TUBE = 'mail';
const MAX_ATTEMPTS = 3;

async function welcome({ to }) {
  if (!to.includes('@')) throw new RangeError(`"${to}" is not an address`);
  console.log(`welcomed ${to}`);
}

async function work(client, { id, payload: { name, payload, carrier } }) {
  const { reserves: attempt } = await client.statsJob(id);
  const job = { system: 'beanstalkd', queue: TUBE, id, name, payload, carrier };
  try {
    await traceJob({ ...job, attempt, maxAttempts: MAX_ATTEMPTS }, () => welcome(payload));
  } catch {
    if (attempt < MAX_ATTEMPTS) return client.release(id);
    await client.bury(id);
    return console.log(`buried job ${id}`);
  }
  await client.delete(id);
}

async function main() {
  const client = new Client({ port: Number(process.env.BEANSTALKD_PORT ?? 11300) });
  await client.connect();
  await client.watch(TUBE);

  let stopping = false;
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => (stopping = true));
  while (!stopping) {
    const reserved = await client.reserveWithTimeout(1);
    if (reserved) await work(client, reserved);
  }
  await client.disconnect();
}

main();
