const { SQS } = require('@aws-sdk/client-sqs');
const { Consumer } = require('sqs-consumer');

exports.open = async ({ url }) => {
  const credentials = { accessKeyId: 'bench', secretAccessKey: 'bench' };
  const sqs = new SQS({ endpoint: url, region: 'us-east-1', credentials });
  const { QueueUrl } = await sqs.createQueue({ QueueName: 'bench' });

  async function fill(jobs) {
    for (let sent = 0; sent < jobs; sent++) await sqs.sendMessage({ QueueUrl, MessageBody: '{}' });
  }

  function drain(jobs) {
    const consumer = Consumer.create({
      sqs,
      queueUrl: QueueUrl,
      batchSize: 10,
      waitTimeSeconds: 0,
      handleMessage: async (message) => message,
    });
    return new Promise((resolve, reject) => {
      let left = jobs;
      consumer.on('message_processed', () => left--);
      consumer.on('response_processed', () => left === 0 && resolve());
      consumer.on('error', reject);
      consumer.start();
    }).finally(() => consumer.stop());
  }

  return { turn: (jobs) => fill(jobs).then(() => drain(jobs)) };
};
