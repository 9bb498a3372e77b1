/** As much of BullMQ 5 and 6 as the hooks touch, private parts included. */

/** The job option that holds the carrier. It is short because Redis stores it with every job. */
export const CARRIER = 'qi';

export interface JobOptions {
  [CARRIER]?: unknown;
  jobId?: string;
  delay?: number;
  timestamp?: number;
  attempts?: number;
  priority?: number;
  backoff?: number | { type: string; delay?: number };
  deduplication?: { id: string; reschedule?: boolean };
  debounce?: { id: string };
  repeat?: RepeatOptions;
  repeatJobKey?: string;
}

/** A delay that is worked out from a time in the past is below zero, and means none. */
export const delayOf = (given: unknown): number => Math.max(Number(given) || 0, 0);

export interface RepeatOptions {
  pattern?: string;
  every?: number;
  tz?: string;
  count?: number;
  limit?: number;
  endDate?: number | string | Date;
}

export interface Job {
  id: string;
  name: string;
  data: unknown;
  opts: JobOptions;
  timestamp: number;
  finishedOn?: number | null;
  attemptsStarted: number;
  attemptsMade: number;
  stalledCounter?: number;
  stacktrace: string[] | null;
  deferredFailure?: string;
  repeatJobKey?: string;
  parentKey?: string;
  /** The four flags let the parent go on, or fail, when this job fails. */
  parent?: { id: string; queueKey: string } & Partial<
    Record<'fpof' | 'rdof' | 'idof' | 'cpof', boolean>
  >;
  queue: QueueBase;
  /** Version 6 calls it `backend`, and version 5 `scripts`. */
  backend?: Backend;
  scripts?: Backend;
}

interface RedisOptions {
  host?: string;
  port?: number;
  db?: number;
  url?: string;
  sentinels?: unknown;
  /** node-redis's name for `db`. */
  database?: number;
  socket?: { host?: string; port?: number };
}

export interface Connection {
  opts?: RedisOptions;
  /** On PostgreSQL only. */
  schema?: string;
  pool?: { query(sql: string, values: unknown[]): Promise<unknown> };
}

/** A Queue, Worker, JobScheduler or FlowProducer. */
export interface QueueBase {
  name: string;
  opts: { prefix?: string; telemetry?: unknown };
  connection?: Connection;
  backend?: Backend;
}

export interface Worker extends QueueBase {
  opts: QueueBase['opts'] & { concurrency?: number };
  concurrency?: number;
  paused?: unknown;
  closing?: unknown;
  Job: { fromId(queue: QueueBase, id: string): Promise<Job | undefined> };
  once(event: 'closed', listener: () => void): unknown;
  listenerCount(event: string): number;
}

export interface RedisClient {
  defineCommand(name: string, definition: { numberOfKeys: number; lua: string }): void;
  /** Absent where the client is plain ioredis, whose commands are methods. */
  runCommand?(name: string, args: unknown[]): Promise<unknown>;
}

/** What talks to the broker. `queue` is there on Redis, and `queueName` on PostgreSQL. */
export interface Backend {
  connection?: Connection;
  queue?: { client: Promise<RedisClient>; toKey(suffix: string): string };
  queueName?: string;
}
