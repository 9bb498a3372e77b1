// node --import queue-insights/register app.js
// A queue with no broker: jobs wait in an array, and this process runs them one at a time.
const { traceEnqueue, traceJob } = require('queue-insights');

const waiting = [];
let lastId = 0;

function dispatch(name, payload) {
  const job = { system: 'inline', queue: 'orders', id: ++lastId, name, payload };
  traceEnqueue(job, (carrier) => void waiting.push({ ...job, carrier }));
}

const handlers = {
  charge({ order, cents }) {
    if (cents <= 0) throw new RangeError(`Order ${order} has nothing to charge`);
    // Dispatched from a handler, so it joins that job's chain.
    dispatch('receipt', { order });
  },
  receipt({ order }) {
    console.log(`receipt for order ${order}`);
  },
};

dispatch('charge', { order: 1001, cents: 2500 });
dispatch('charge', { order: 1002, cents: 0 });

while (waiting.length > 0) {
  const job = waiting.shift();
  try {
    traceJob(job, () => handlers[job.name](job.payload));
  } catch (error) {
    console.log(`${job.name} failed: ${error.message}`);
  }
}
