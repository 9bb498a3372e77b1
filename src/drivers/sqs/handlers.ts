/** What sqs-consumer, Lambda and `processMessage()` share: calling a handler and seeing it end. */
import { fault } from '../../lifecycle/faults';
import type { Delivery } from './delivery';

export type Failure = { error: unknown } | undefined;

/** Calls `handler` and tells `ended` of its end. What it returns or throws passes through as it is. */
export function observe<T>(handler: () => T, ended: (failure: Failure) => void): T {
  const report = (failure: Failure): void => {
    try {
      ended(failure);
    } catch (error) {
      fault('Hooking a handler', error);
    }
  };
  let result: T;
  try {
    result = handler();
  } catch (error) {
    report({ error });
    throw error;
  }
  if (typeof (result as Partial<PromiseLike<unknown>> | undefined)?.then !== 'function') {
    report(undefined);
    return result;
  }
  // The caller gets the derived promise, so a rejection that nobody handles is still unhandled.
  return Promise.resolve(result).then(
    (value) => (report(undefined), value),
    (error: unknown) => {
      report({ error });
      throw error;
    },
  ) as T;
}

/**
 * Calls the handler of a batch. With several messages it runs in the context of none, since what it
 * enqueues could come from any. Their attempts begin with it, unless it calls `processMessage()`.
 */
export function runBatch<T>(batch: readonly Delivery[], handler: () => T): T {
  const [only] = batch;
  if (only && batch.length === 1) return only.run(handler);
  try {
    return handler();
  } finally {
    for (const delivery of batch) if (!delivery.from.wrapsEach) delivery.begin();
  }
}

/** A handler of several messages may delete each as it goes. Those are done, whatever comes after. */
export function failBatch(batch: readonly Delivery[], error: unknown): void {
  for (const delivery of batch) {
    if (batch.length > 1 && delivery.isDone) delivery.complete();
    else delivery.fail(error);
  }
}
