/** Keeps the rest of Bull's own commands out of the Redis instrumentation's traces. */
import { quietly } from '../../lifecycle/contexts';
import { optional, type Patch, patch } from '../patch';

type Method = (this: unknown, ...args: unknown[]) => unknown;

/** None of these calls the app back, except through `emit`, which has its own hook. */
function quiet(owner: object | undefined, methods: string[]): Patch[] {
  const wrap = (method: Method): Method =>
    function (...args) {
      return quietly(() => method.apply(this, args));
    };
  return methods.map((method) => optional(patch(owner, method, wrap)));
}

export function queueTrafficPatches(Queue: object | undefined): Patch[] {
  return quiet(Queue, ['process', 'close', 'updateDelayTimer', '_registerEvent']);
}

export function jobTrafficPatches(Job: object | undefined): Patch[] {
  return quiet(Job, ['progress', 'update', 'log', 'extendLock']);
}
