// Shipments on SQS, with a dead-letter queue. The endpoint is an emulator's.
const sqs = require('@aws-sdk/client-sqs');
const { Consumer } = require('sqs-consumer');
const { sometimes, work } = require('./chance');

exports.start = async ({ SQS_ENDPOINT }, { onShipped }) => {
  const client = new sqs.SQSClient({
    endpoint: SQS_ENDPOINT,
    region: 'us-east-1',
    credentials: { accessKeyId: 'shop', secretAccessKey: 'shop' },
    useQueueUrlAsEndpoint: false,
  });
  const create = (QueueName, Attributes) =>
    client.send(new sqs.CreateQueueCommand({ QueueName, Attributes }));

  const dead = await create('shipments-dead');
  const { Attributes } = await client.send(
    new sqs.GetQueueAttributesCommand({ QueueUrl: dead.QueueUrl, AttributeNames: ['QueueArn'] }),
  );
  const { QueueUrl } = await create('shipments', {
    VisibilityTimeout: '3',
    RedrivePolicy: JSON.stringify({ deadLetterTargetArn: Attributes.QueueArn, maxReceiveCount: 2 }),
  });

  const consumer = Consumer.create({
    sqs: client,
    queueUrl: QueueUrl,
    batchSize: 5,
    waitTimeSeconds: 1,
    pollingCompleteWaitTimeMs: 5000,
    async handleMessage(message) {
      const order = JSON.parse(message.Body);
      await work(90);
      if (sometimes(0.12)) throw new Error(`No carrier serves postcode "${10_000 + order.id}"`);
      await onShipped(order);
      return message;
    },
  });
  consumer.on('error', (error) => console.error(error.message));
  consumer.start();

  return {
    ship: (order) =>
      client.send(new sqs.SendMessageCommand({ QueueUrl, MessageBody: JSON.stringify(order) })),
    async stop() {
      await new Promise((resolve) => consumer.once('stopped', resolve).stop());
      client.destroy();
    },
  };
};
