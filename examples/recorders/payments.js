// Payments by currency.
//
//   node --import queue-insights/register examples/recorders/payments.js
//   queue-insights report --recorder payments
const { recorder } = require('queue-insights');

// XTS is the currency code that is reserved for tests.
const payments = recorder('payments', { ignore: [/^XTS$/] });

const settled = [
  { id: 'pay_1', currency: 'EUR', amount: 19.5 },
  { id: 'pay_2', currency: 'EUR', amount: 120 },
  { id: 'pay_3', currency: 'USD', amount: 42 },
  { id: 'pay_4', currency: 'XTS', amount: 1 },
];

// With the id, a sampleRate in the settings keeps the same payments in every process.
for (const { id, currency, amount } of settled) payments.record(currency, amount, id);
