import { Attr, QUEUE_ATTRIBUTES as QUEUE } from '../signals/attributes';
import { Metrics } from '../signals/catalog';
import { aggregate, select } from '../signals/promql';
import type { Alert } from './alert';
import { on, type Series } from './series';
import { period } from '../signals/periods';
import { Value } from './text';

const perQueue = (expression: string): string => aggregate('max', QUEUE, expression);

/** An age as the monitors report it. The last one before a failed read is not current. */
const oldest = (series: Series, state: 'ready' | 'active'): string =>
  `(${series.current(Metrics.oldestAge, { [Attr.state]: state })} ` +
  `unless ignoring (queue_job_state) ${series.current(Metrics.snapshotUp)} == 0)`;

export const QueueDepthHigh: Alert<'QueueDepthHigh'> = (values, series) =>
  (['warning', 'critical'] as const).slice(0, values.severity ? 1 : 2).map((level) => ({
    level,
    expr: `${perQueue(series.own(series.jobs('ready')))} >= ${values[level]}`,
    for: values.for,
    what: 'Too many jobs are waiting',
    detail: `${Value.count} jobs are ready. The limit is ${values[level]}.`,
    thresholds: { [level]: values[level] },
  }));

export const QueueStalled: Alert<'QueueStalled'> = (values, series) => {
  const window = period(values.for);
  const ready = series.jobs('ready');
  const during = (fn: string, selector: string): string => `${fn}(${selector}[${window}])`;
  const signsOfLife = [
    `${during('increase', select(Metrics.consumed, series.filter))} > 0`,
    `${during('max_over_time', select(Metrics.active, series.filter))} > 0`,
    // The broker still calls a job active after the last worker has died with it.
    `(${during('max_over_time', series.jobs('active'))} > 0 unless ${on(QUEUE)} ` +
      `${perQueue(during('max_over_time', select(Metrics.consumers, series.filter)))} == 0)`,
    `${during('max_over_time', select(Metrics.paused, series.filter))} > 0`,
    // Workers without the hooks report no pickups, but no job grows old under them.
    `${perQueue(oldest(series, 'ready'))} < ${values.for / 2000}`,
  ];
  return [
    {
      expr: [
        `${perQueue(series.own(ready))} and ${on(QUEUE)} ${during('min_over_time', ready)} > 0`,
        // A range also has a minimum when its series began a moment ago.
        `and ${on(QUEUE)} ${ready} offset ${window} > 0`,
        ...signsOfLife.map((sign) => `unless ${on(QUEUE)} ${sign}`),
      ].join('\n'),
      // The first pickup ends it, a poll or two before its symptoms. They would each send a message.
      linger: 2 * series.fresh,
      what: 'Nothing is taking jobs',
      detail: `${Value.count} jobs are ready, and none was picked up or running for ${window}.`,
      thresholds: { for: values.for / 1000 },
    },
  ];
};

export const QueueOldestPending: Alert<'QueueOldestPending'> = ({ age }, series) => [
  {
    expr: `${perQueue(series.own(oldest(series, 'ready')))} >= ${age / 1000}`,
    what: 'A job has waited too long',
    detail: `The oldest ready job has waited ${Value.duration}. The limit is ${period(age)}.`,
    thresholds: { age: age / 1000 },
  },
];

export const QueueJobStuck: Alert<'QueueJobStuck'> = ({ age }, series) => {
  const ages = `${oldest(series, 'active')} or ${series.current(Metrics.oldestActive)}`;
  return [
    {
      expr: `${perQueue(series.own(ages))} >= ${age / 1000}`,
      what: 'A job is stuck',
      detail: `An attempt has run for ${Value.duration}. The limit is ${period(age)}.`,
      thresholds: { age: age / 1000 },
    },
  ];
};

export const QueueBacklogGrowing: Alert<'QueueBacklogGrowing'> = (values, series) => {
  const { perMinute, minSamples } = values;
  const window = period(values.window);
  const ready = series.jobs('ready');
  // Rounded, because a slope of exactly 50 comes out of the regression as 49.999….
  const slope = `round(60 * deriv(${ready}[${window}]), 0.000001)`;
  return [
    {
      expr: [
        `${perQueue(series.own(slope))} >= ${perMinute}`,
        `and ${on(QUEUE)} count_over_time(${ready}[${window}]) >= ${minSamples}`,
        `and ${on(QUEUE)} ${ready} > 0`,
      ].join('\n'),
      what: 'The backlog is growing',
      detail: `It grew by ${Value.count} jobs a minute over ${window}. The limit is ${perMinute}.`,
      thresholds: { perMinute, minSamples },
    },
  ];
};
