// Optional, and the only file here that imports queue-insights: figures of the shop's own, and a
// schedule that no queue runs. `npm start` preloads it.
const { recorder, scheduled } = require('queue-insights');
const { work } = require('./chance');

const payments = recorder('payments');
process.on('shop:paid', ({ currency, amount }) => payments.record(currency, amount));

const sweep = scheduled('sweep-carts', '*/10 * * * * *', () => work(200));
setInterval(sweep, 10_000).unref();
