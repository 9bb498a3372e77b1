// Invoices on pg-boss.
const { PgBoss } = require('pg-boss');
const { sometimes, work } = require('./chance');

exports.start = async ({ DATABASE_URL }) => {
  const boss = new PgBoss({ connectionString: DATABASE_URL, backend: 'pglite', max: 1 });
  boss.on('error', (error) => console.error(error.message));
  await boss.start();
  await boss.createQueue('invoices', { retryLimit: 2, retryDelay: 1 });

  await boss.work(
    'invoices',
    { pollingIntervalSeconds: 0.5, localConcurrency: 4 },
    async ([job]) => {
      await work(120);
      if (sometimes(0.05)) throw new RangeError(`Invoice ${job.data.id} has no tax rate`);
    },
  );

  return { issue: (order) => boss.send('invoices', order), stop: () => boss.stop() };
};
