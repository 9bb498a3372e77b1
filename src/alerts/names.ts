import type { AlertSettings, Severity } from '../config/alerts';

interface Entry {
  /** Its section under `alerts` in the settings. */
  key: keyof AlertSettings;
  severity: Severity;
  /** The dashboard to open first: its UID without `queue-insights-`. */
  dashboard: string;
}

export const ALERTS = {
  QueueDepthHigh: { key: 'depth', severity: 'warning', dashboard: 'queue' },
  QueueStalled: { key: 'stalled', severity: 'critical', dashboard: 'queue' },
  QueueOldestPending: { key: 'oldestPending', severity: 'warning', dashboard: 'queue' },
  QueueJobStuck: { key: 'stuck', severity: 'warning', dashboard: 'queue' },
  QueueJobFailureRateHigh: { key: 'failureRate', severity: 'warning', dashboard: 'failures' },
  QueueFailureSpike: { key: 'failureSpike', severity: 'warning', dashboard: 'failures' },
  QueueRetryStorm: { key: 'retryStorm', severity: 'warning', dashboard: 'failures' },
  QueueWaitLong: { key: 'wait', severity: 'warning', dashboard: 'queue' },
  QueueJobSlow: { key: 'slow', severity: 'warning', dashboard: 'jobs' },
  QueueBacklogGrowing: { key: 'backlogGrowing', severity: 'warning', dashboard: 'queue' },
  QueueWaitBudgetBurn: { key: 'objectives', severity: 'warning', dashboard: 'queue' },
  QueueSnapshotErrored: { key: 'snapshotErrored', severity: 'warning', dashboard: 'health' },
  QueueMonitorDown: { key: 'monitorDown', severity: 'critical', dashboard: 'health' },
  QueueWorkerLost: { key: 'workerLost', severity: 'warning', dashboard: 'workers' },
  QueueScheduleMissed: { key: 'schedules', severity: 'warning', dashboard: 'schedules' },
  QueueScheduleFailed: { key: 'schedules', severity: 'warning', dashboard: 'schedules' },
  QueueTelemetryDropped: { key: 'pipeline', severity: 'warning', dashboard: 'health' },
} as const satisfies Record<string, Entry>;

export type AlertName = keyof typeof ALERTS;
export const ALERT_NAMES = Object.keys(ALERTS) as AlertName[];

export const RULE_GROUP = 'queue-insights';

/** The series that the rules record. */
export const Recorded = {
  threshold: 'queue_insights:alert_threshold',
  jobs: 'queue_insights:jobs:max',
  attempts: 'queue_insights:attempts:increase',
  updated: 'queue_insights:schedule_updated:max',
  nextRun: 'queue_insights:schedule_next_run:max',
  lastRun: 'queue_insights:schedule_last_run:max',
} as const;
