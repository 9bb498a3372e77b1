exports.open = async ({ url }) => {
  const { PgBoss } = await import('pg-boss');
  // Its own telemetry would be part of the bare figure.
  const boss = new PgBoss({ connectionString: url, openTelemetry: { enabled: false } });
  await boss.start();
  await boss.createQueue('bench');

  return {
    async turn(jobs) {
      for (let added = 0; added < jobs; added++) await boss.send('bench', {});
      await new Promise((resolve, reject) => {
        let left = jobs;
        const handler = async (batch) => void ((left -= batch.length) === 0 && resolve());
        boss.work('bench', { batchSize: 50, burstWhenBatchFull: true }, handler).catch(reject);
      });
      await boss.offWork('bench', { wait: true });
      await boss.deleteAllJobs('bench');
    },
  };
};
