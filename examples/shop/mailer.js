// More hands for the shop's mail, in a pool: run `queue-insights work` in this folder.
const { Worker } = require('bullmq');
const { work } = require('./chance');

const connection = { url: process.env.REDIS_URL };
const queues = (process.env.QUEUE_INSIGHTS_QUEUES ?? 'emails').split(',');
const workers = queues.map((queue) => new Worker(queue, () => work(60), { connection }));

for (const signal of ['SIGTERM', 'SIGINT', 'SIGQUIT']) {
  process.on(signal, () => Promise.all(workers.map((worker) => worker.close())));
}
