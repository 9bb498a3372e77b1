const Bull = require('bull');

exports.open = async ({ url }) => {
  const queue = new Bull('bench', url, { defaultJobOptions: { removeOnComplete: true } });

  return {
    async turn(jobs) {
      for (let added = 0; added < jobs; added++) await queue.add({});
      const worker = new Bull('bench', url);
      await new Promise((resolve, reject) => {
        let left = jobs;
        worker.process(50, async () => void (--left === 0 && resolve())).catch(reject);
      });
      await worker.close();
    },
  };
};
