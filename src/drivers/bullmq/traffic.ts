/** Keeps the rest of BullMQ's own commands out of the Redis and pg instrumentations' traces. */
import { quietly } from '../../lifecycle/contexts';
import type { Exports } from '../library';
import { optional, type Patch, patch, prototypeOf } from '../patch';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const quiet = (method: Method): Method =>
  function (...args) {
    return quietly(() => method.apply(this, args));
  };

/** None of these calls the app back, except through `Worker.emit`, which has its own hook. */
const METHODS = {
  RedisConnection: ['init'],
  PostgresConnection: ['waitUntilReady'],
  PostgresQueueBackend: ['query', 'waitForJob'],
  RedisQueueBackend: ['setQueueMeta'],
  Worker: ['startStalledCheckTimer'],
  Job: ['updateData', 'updateProgress', 'log', 'extendLock', 'getChildrenValues'],
};

export function trafficPatches(exports: Exports): Patch[] {
  return Object.entries(METHODS).flatMap(([name, methods]) =>
    methods.map((method) => optional(patch(prototypeOf(exports[name]), method, quiet))),
  );
}
