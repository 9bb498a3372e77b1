import { Attr } from './attributes';
import { counter, gauge, histogram } from './definition';

/** What runs around the queues: schedules, pools, worker processes and users' own figures. */
export const WorkloadMetrics = {
  scheduleRuns: counter(
    'queue.schedule.runs',
    '{run}',
    [Attr.scheduleName, Attr.outcome],
    'Runs of a schedule, by outcome.',
  ),
  scheduleDuration: histogram(
    'queue.schedule.run.duration',
    's',
    [Attr.scheduleName],
    'Time that a scheduled run took.',
  ),
  scheduleNextRun: gauge(
    'queue.schedule.next_run.timestamp',
    's',
    [Attr.scheduleName],
    'When the next run is due.',
  ),
  poolProcesses: gauge(
    'queue.pool.processes',
    '{process}',
    [Attr.poolName],
    'Processes running in a pool.',
  ),
} as const;
