/** Producer and worker must give the same `system`, `connection` and `queue`. */
interface JobOptions {
  /** The kind of queue, such as `beanstalkd`: the value of `messaging.system.name`. */
  system: string;
  /** Tells two brokers of one kind apart. By default, `system`. */
  connection?: string;
  queue: string;
  id?: string | number | bigint;
  /** The job's class, such as `send-receipt`. By default, the queue's name. */
  name?: string;
  /** Given to the `jobs.name` and `jobs.tags` options, and captured as `payloads` says. */
  payload?: unknown;
}

export interface TraceEnqueueOptions extends JobOptions {
  /** Milliseconds until the job is ready to run, which do not count as wait. */
  delay?: number;
}

export interface TraceJobOptions extends JobOptions {
  /** What `traceEnqueue` gave for this job. Without it the job has no links. */
  carrier?: string | null;
  /** Which attempt this is, from 1. */
  attempt?: number;
  /** A failure before this attempt is `retried`, and from then on `failed`. By default, 1. */
  maxAttempts?: number;
  /**
   * When the job became ready to run, as a date or in epoch milliseconds. For a first attempt the
   * carrier knows. `null` says that it is unknown, as for a job that was put back or promoted.
   */
  readyAt?: Date | number | null;
  /** What becomes of the job after this error, where `maxAttempts` does not tell. */
  outcomeOf?: (error: unknown) => 'retried' | 'failed' | 'deferred' | undefined;
}
