/**
 * A job scheduler copies the options of each run into the next, so a carrier given to it would tie
 * every run to the first. Each run gets its own, at the one place where its options are made.
 */
import { ROOT_CONTEXT } from '@opentelemetry/api';
import { audible, jobIn } from '../../lifecycle/contexts';
import { beginEnqueue } from '../../lifecycle/enqueue';
import { guard } from '../../lifecycle/faults';
import { declareSchedule, dropSchedule, type Schedule } from '../../lifecycle/schedules';
import type { Exports } from '../library';
import { optional, type Patch, patch, prototypeOf } from '../patch';
import {
  CARRIER,
  type Job,
  type JobOptions,
  type QueueBase,
  type RepeatOptions,
} from './internals';
import { carrying } from './producer';
import { queueOf } from './queues';
import { withOwnTelemetry } from './traffic';

/** Unlike a named option, a symbol follows the options through BullMQ but is never stored. */
const NEXT_CARRIER = Symbol('the carrier of the next run');
type Options = JobOptions & { [NEXT_CARRIER]?: string };

type Upsert = (
  this: QueueBase,
  id: string,
  repeat: RepeatOptions,
  name: string,
  data: unknown,
  opts: Options,
  how: { override: boolean },
) => Promise<Job | undefined>;
type NextOptions = (...args: unknown[]) => Options;
type Remove = (this: QueueBase, id: string) => Promise<unknown>;

export function scheduleOf(name: string, { pattern, every, tz }: RepeatOptions): Schedule {
  return { name, cron: pattern, every: every && Number(every), timezone: tz };
}

function hasRunOut({ count = 0, limit = Infinity, endDate }: RepeatOptions): boolean {
  return count >= limit || (endDate !== undefined && new Date(endDate).getTime() < Date.now());
}

function hookUpsert(upsert: Upsert): Upsert {
  return function (id, repeat, name, data, opts, how) {
    let ours = opts;
    const enqueue = guard('Hooking a job scheduler', () => {
      const context = how.override && !jobIn(audible()) ? undefined : ROOT_CONTEXT;
      const begun = beginEnqueue(queueOf(this), [{ name, payload: data }], { context });
      ours = { ...opts, [NEXT_CARRIER]: begun?.carrier() };
      delete ours[CARRIER];
      return begun;
    });
    const call = (): Promise<Job | undefined> =>
      upsert.call(this, id, repeat, name, data, ours, how);
    if (!enqueue) return call();
    return enqueue.run(withOwnTelemetry(this, call), (job) => {
      // A run's id ends in the time at which it is due.
      if (job)
        declareSchedule(queueOf(this), scheduleOf(id, repeat), Number(job.id.split(':').pop()));
      // No job is also the answer when a run is retried, and so asks for the next one twice.
      else if (hasRunOut(repeat)) dropSchedule(queueOf(this), id);
      return job ? [{ id: job.id }] : [];
    });
  };
}

function hookNextOptions(nextOptions: NextOptions): NextOptions {
  return function (this: unknown, ...args) {
    const { [NEXT_CARRIER]: carrier, ...opts } = nextOptions.apply(this, args);
    return carrying(opts, carrier) as Options;
  };
}

function hookRemove(remove: Remove): Remove {
  return async function (id) {
    const result = await remove.call(this, id);
    guard('Hooking a job scheduler', () => dropSchedule(queueOf(this), id));
    return result;
  };
}

export function schedulerPatches(exports: Exports): Patch[] {
  const JobScheduler = prototypeOf(exports.JobScheduler);
  return [
    patch(JobScheduler, 'upsertJobScheduler', hookUpsert),
    patch(JobScheduler, 'getNextJobOpts', hookNextOptions),
    patch(JobScheduler, 'removeJobScheduler', hookRemove),
  ].map(optional);
}
