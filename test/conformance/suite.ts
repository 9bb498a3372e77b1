import type { App } from '../support/app';
import { startSink } from '../support/sink';
import { type Broker, startDriverApp, type Subject, type Suite } from './subject';
import { evidence } from './topics/evidence';
import { harmless } from './topics/harmless';
import { lineage } from './topics/lineage';
import { outcomes } from './topics/outcomes';
import { signals } from './topics/signals';
import { wait } from './topics/wait';

/** Every driver, in every version, gives the same signals for the same scenarios. */
export function conformance(subject: Subject) {
  describe(subject.title, () => {
    let broker: Broker;
    const others: App[] = [];
    const suite = {
      subject,
      given: (capability, title, body) =>
        subject.capabilities.includes(capability) && test(title, body),
      async play(scenario, ...args) {
        const result = await suite.app.run(scenario, ...args);
        await suite.app.flush();
        return result;
      },
      async another(options) {
        others.push(await startDriverApp(subject, broker, { sink: suite.sink, ...options }));
        return others.at(-1);
      },
    } as Suite;

    beforeAll(async () => {
      suite.sink = await startSink();
      broker = await subject.start();
      suite.app = await startDriverApp(subject, broker, { sink: suite.sink });
    }, 300_000);
    afterEach(() => Promise.all(others.splice(0).map((app) => app.kill())));
    afterAll(async () => {
      await suite.app?.kill();
      await Promise.all([suite.sink.stop(), broker?.stop()]);
    });

    for (const topic of [signals, wait, outcomes, lineage, evidence, harmless]) {
      describe(topic.name, () => topic(suite));
    }
  });
}
