import { Attr } from '../signals/attributes';
import { WorkloadMetrics } from '../signals/workload-metrics';
import type { Ending } from './incoming';
import { countsOf } from './instruments';
import type { Queue } from './queue';

/** A schedule that a queue library runs. It has either `cron` or `every`. */
export interface Schedule {
  name: string;
  cron?: string;
  /** Milliseconds between runs. */
  every?: number;
  timezone?: string;
}

const runs = countsOf(WorkloadMetrics.scheduleRuns);
const nextRuns = new Map<string, number | undefined>();

/** A driver saw a schedule set, or its next run enqueued. `nextRunAt` is in epoch milliseconds. */
export function declareSchedule(queue: Queue, schedule: Schedule, nextRunAt?: number): void {
  nextRuns.set(`${queue.name}/${schedule.name}`, nextRunAt);
}

/** A driver saw a schedule removed, or run out. */
export function dropSchedule(queue: Queue, name: string): void {
  nextRuns.delete(`${queue.name}/${name}`);
}

/** An attempt of a job that a schedule enqueued has ended. */
export function scheduleRan(
  queue: Queue,
  schedule: Schedule,
  run: { ending: Ending; seconds: number | undefined },
): void {
  const name = `${queue.name}/${schedule.name}`;
  runs({ [Attr.scheduleName]: name, [Attr.outcome]: run.ending.outcome }).value++;
}
