/** An attempt ends when Redis has moved its job, whether a worker or the app asked for that. */
import { type Attempt, reportEnding } from '../../lifecycle/attempt';
import { quietly } from '../../lifecycle/contexts';
import { guard } from '../../lifecycle/faults';
import { type Ending, type IncomingJob, namedError } from '../../lifecycle/incoming';
import { type Patch, patch } from '../patch';
import type { BullQueue, Job } from './internals';
import { incoming } from './pickup';
import { queueOf } from './queues';
import { hasFailedForGood, sendStamp } from './stamping';

const STALL_LIMIT = 'job stalled more than allowable limit';
export const STALLED = namedError('JobStalled', 'The worker lost its lock on the job');

/** Every job that this process has picked up. An ignored one has no attempt. */
export const attempts = new WeakMap<Job, Attempt | undefined>();

/** A job that the app got by its id and moved may have been picked up anywhere. */
function ender(job: Job): (ending: Ending) => void {
  if (attempts.has(job)) return (ending) => attempts.get(job)?.end(ending);
  const known = guard('Hooking a move', () => incoming(queueOf(job.queue), job));
  return (ending) =>
    known && guard('Hooking a move', () => reportEnding(queueOf(job.queue), known, ending));
}

type Move = (this: Job, ...args: unknown[]) => Promise<unknown>;

const hookMoveToCompleted = (move: Move): Move =>
  function (...args) {
    const end = ender(this);
    attempts.get(this)?.returned();
    return quietly(() => move.apply(this, args)).then((next) => {
      end({ outcome: 'completed', result: args[0] });
      return next;
    });
  };

const hookMoveToFailed = (move: Move): Move =>
  async function (...args) {
    const end = ender(this);
    const isLast = this._discarded || this.attemptsMade + 1 >= (this.opts.attempts ?? 1);
    if (isLast) attempts.get(this)?.failing(args[0]);
    else attempts.get(this)?.stop();
    const next = await quietly(() => move.apply(this, args));
    end({ outcome: hasFailedForGood(this) ? 'failed' : 'retried', error: args[0] });
    return next;
  };

const hookMoveToDelayed = (move: Move): Move =>
  function (...args) {
    return quietly(() => move.apply(this, args)).then((result) => {
      sendStamp(this.queue, 'postpone', this.id);
      attempts.get(this)?.end({ outcome: 'deferred' });
      return result;
    });
  };

/** The worker that checks for stalls has moved this job, and tells of it with an event. */
export function reportStall(owner: BullQueue, event: string, [subject, error]: unknown[]): void {
  const job = subject as Job | null;
  const forGood = event === 'failed' && (error as Error | undefined)?.message === STALL_LIMIT;
  if (!(forGood || event === 'stalled') || (job && attempts.has(job))) return;
  const queue = queueOf(owner);
  // With `removeOnFail` the job is gone by now, and Bull does not say which it was.
  const known: IncomingJob = job?.opts
    ? incoming(queue, job)
    : { id: '', payload: undefined, attempt: 1, readyAt: undefined, carrier: undefined };
  const ending: Ending = forGood
    ? { outcome: 'failed', error: namedError('JobStalled', STALL_LIMIT) }
    : { outcome: 'stalled', error: STALLED };
  reportEnding(queue, { ...known, attempt: Math.max(known.attempt - 1, 1) }, ending);
}

export function outcomePatches(Job: object | undefined): Patch[] {
  return [
    patch(Job, 'moveToCompleted', hookMoveToCompleted),
    patch(Job, 'moveToFailed', hookMoveToFailed),
    patch(Job, 'moveToDelayed', hookMoveToDelayed),
  ];
}
