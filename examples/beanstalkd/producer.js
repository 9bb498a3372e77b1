// node --import queue-insights/register producer.js ada@example.com grace@example.com
const { Client } = require('node-beanstalk');
const { traceEnqueue } = require('queue-insights');

const TUBE = 'mail';

async function main(recipients) {
  const client = new Client({ port: Number(process.env.BEANSTALKD_PORT ?? 11300) });
  await client.connect();
  await client.use(TUBE);

  for (const to of recipients) {
    const job = { name: 'welcome', payload: { to } };
    // beanstalkd has no headers, so the carrier goes in the body, beside the payload.
    const { id } = await traceEnqueue({ system: 'beanstalkd', queue: TUBE, ...job }, (carrier) =>
      client.put({ ...job, carrier }),
    );
    console.log(`queued job ${id}`);
  }
  await client.disconnect();
}

main(process.argv.slice(2));
