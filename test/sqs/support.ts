import { startSqs } from '../../scripts/servers/sqs';
import { type Broker, startDriverApp, type Subject } from '../conformance/subject';
import { sqs } from '../conformance/subjects/sqs';
import type { App, AppOptions } from '../support/app';
import { type Sink, startSink } from '../support/sink';

export const TRACE = '0af7651916cd43dd8448eb211c80319c';
export const SPAN = 'b7ad6b7169203331';
export const TRACEPARENT = `00-${TRACE}-${SPAN}-01`;

/** Tools for scenarios, beside those of the conformance adapter. This runs in the app. */
function equip(tools) {
  const { client, queueUrl } = tools.driver;
  tools.text = (StringValue) => ({ DataType: 'String', StringValue });
  tools.attributes = (count) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`a${n}`, tools.text(`v${n}`)]));

  /** Every command as it leaves, refused where AWS would refuse it and fauxqs does not. */
  tools.wire = [];
  client.middlewareStack.add(
    (next, { commandName }) =>
      (args) => {
        tools.wire.push({ command: commandName.replace('Command', ''), input: args.input });
        for (const { MessageAttributes } of args.input.Entries ?? [args.input]) {
          const values: any[] = Object.values(MessageAttributes ?? {});
          if (values.length > 10 || values.some((one) => one.StringValue === '')) {
            throw Object.assign(new Error('Bad attributes'), { name: 'InvalidParameterValue' });
          }
        }
        return next(args);
      },
    { step: 'initialize', priority: 'low' },
  );
  tools.sentTo = (name, command) =>
    tools.wire
      .filter((one) => one.command === command && one.input.QueueUrl?.endsWith(`/${name}`))
      .map(({ input }) => input);

  tools.receive = async (name, count = 1, input = {}) => {
    const QueueUrl = await queueUrl(name);
    const messages = [];
    await tools.until(async () => {
      const MaxNumberOfMessages = Math.min(10, count - messages.length);
      const output = await client.receiveMessage({ QueueUrl, MaxNumberOfMessages, ...input });
      return messages.push(...(output.Messages ?? [])) === count;
    });
    return messages;
  };
  tools.remove = async (name, { ReceiptHandle }) =>
    client.deleteMessage({ QueueUrl: await queueUrl(name), ReceiptHandle });
  tools.hide = async (name, { ReceiptHandle }, VisibilityTimeout) =>
    client.changeMessageVisibility({
      QueueUrl: await queueUrl(name),
      ReceiptHandle,
      VisibilityTimeout,
    });
  /** Receives and deletes, as a hand-written loop does. */
  tools.drain = async (name, count = 1, input = {}) => {
    const messages = await tools.receive(name, count, input);
    for (const message of messages) await tools.remove(name, message);
    return messages;
  };
}

/** An emulator, a sink and a hooked app for the tests of one `describe` or file. */
export function useSqs({ subject = sqs, server = startSqs as () => Promise<any> } = {}) {
  let broker: Broker;
  const others: App[] = [];
  const start = async (options?: AppOptions) => {
    const app = await startDriverApp(subject as Subject, broker, { sink: rig.sink, ...options });
    await app.run(equip);
    return app;
  };
  const rig = {
    sink: undefined as Sink,
    app: undefined as App,
    endpoint: '',
    async play<T>(scenario: (tools: any, ...args: any[]) => T, ...args: unknown[]) {
      const result = await rig.app.run(scenario, ...args);
      await rig.app.flush();
      return result;
    },
    async another(options?: AppOptions) {
      others.push(await start(options));
      return others.at(-1);
    },
    outcomes: (queue) => rig.sink.totalsBy('outcome', 'queue.job.attempts', { queue }),
    errors: (queue) => rig.sink.totalsBy('error.type', 'queue.job.exceptions', { queue }),
    skipped: (queue) => rig.sink.totalsBy('reason', 'queue.insights.skipped', { queue }),
    sent: (queue) => rig.sink.totalsBy('error.type', 'messaging.client.sent.messages', { queue }),
  };

  beforeAll(async () => {
    rig.sink = await startSink();
    if (server === startSqs) {
      broker = await subject.start();
    } else {
      const { url, stop } = await server();
      broker = { config: { url }, stop };
    }
    rig.endpoint = (broker.config as any).url;
    rig.app = await start();
  }, 600_000);
  afterEach(() => Promise.all(others.splice(0).map((app) => app.kill())));
  afterAll(async () => {
    await rig.app?.kill();
    await Promise.all([rig.sink.stop(), broker?.stop()]);
  });
  return rig;
}
