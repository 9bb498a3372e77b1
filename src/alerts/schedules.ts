import { Attr } from '../signals/attributes';
import { Metrics } from '../signals/catalog';
import { gauge, type Metric } from '../signals/definition';
import { aggregate, current, matchers, select } from '../signals/promql';
import type { Alert } from './alert';
import { Recorded } from './names';
import type { Series } from './series';
import { period, Value } from './text';

const NAME = [Attr.scheduleName];
const scheduleLastRun = gauge(
  'queue.schedule.last_run.timestamp',
  's',
  [...NAME, Attr.outcome],
  '',
);

/** How long after its time a timestamp is still carried forward. It is longer than a year. */
const MEMORY_SECONDS = 400 * 86_400;

/**
 * Records a timestamp that outlives its sender. A monthly command reports once and is gone, and a
 * range of a month would be dear, so the rule hands its own last value on to itself.
 */
function remember(series: Series, record: string, metric: Metric<'gauge'>, by: string[]): string {
  series.record({
    record,
    expr: [
      aggregate('max', by, current(metric, {}, period(series.fresh))),
      // What the Collector delivered late was never current.
      `or ${aggregate('max', by, `last_over_time(${select(metric)}[1h])`)}`,
      `or ${aggregate('max', by, `last_over_time(${record}[1d])`)} > time() - ${MEMORY_SECONDS}`,
    ].join('\n'),
  });
  return record;
}

export const QueueScheduleMissed: Alert<'QueueScheduleMissed'> = ({ grace, forget }, series) => {
  const due = remember(series, Recorded.nextRun, Metrics.scheduleNextRun, NAME);
  // A schedule that was removed on purpose is due at 0.
  const overdue = `time() - (${series.own(due + matchers(series.filter))} > 0)`;
  return [
    {
      expr: `${overdue} >= ${grace / 1000} < ${(grace + forget) / 1000}`,
      what: 'A scheduled run is overdue',
      detail: `It was due ${Value.duration} ago.`,
      thresholds: { grace: grace / 1000 },
    },
  ];
};

export const QueueScheduleFailed: Alert<'QueueScheduleFailed'> = ({ forget }, series) => {
  const ended = remember(series, Recorded.lastRun, scheduleLastRun, [...NAME, Attr.outcome]);
  const last = (outcome: string): string =>
    aggregate('max', NAME, ended + matchers({ ...series.filter, [Attr.outcome]: outcome }));
  return [
    {
      expr: [
        `time() - ${series.own(last('failed'))} < ${forget / 1000}`,
        `unless ${last('completed')} >= ${last('failed')}`,
      ].join('\n'),
      what: 'A scheduled run failed',
      detail: `Its last run failed ${Value.duration} ago.`,
      thresholds: { forget: forget / 1000 },
    },
  ];
};
