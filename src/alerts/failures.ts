import { Attr, QUEUE_ATTRIBUTES } from '../signals/attributes';
import type { Alert } from './alert';
import { period } from '../signals/periods';
import { percent, Value } from './text';

const JOB = [...QUEUE_ATTRIBUTES, Attr.job];

export const QueueJobFailureRateHigh: Alert<'QueueJobFailureRateHigh'> = (values, series) => {
  const { ratio, minJobs, window } = values;
  const failed = series.attempts(window, ['failed'], JOB);
  const ended = series.attempts(window, ['completed', 'failed'], JOB);
  return [
    {
      expr: `${failed}\n/ (${ended} >= ${minJobs})\n>= ${ratio}`,
      what: 'A job keeps failing',
      detail: `${Value.percent} failed for good in ${period(window)}. The limit is ${percent(ratio)}.`,
      thresholds: { ratio, minJobs },
    },
  ];
};

export const QueueFailureSpike: Alert<'QueueFailureSpike'> = ({ count, window }, series) => [
  {
    expr: `${series.attempts(window, ['failed'])} >= ${count}`,
    what: 'Many jobs have failed',
    detail: `${Value.count} jobs failed for good in ${period(window)}. The limit is ${count}.`,
    thresholds: { count },
  },
];

export const QueueRetryStorm: Alert<'QueueRetryStorm'> = ({ ratio, minJobs, window }, series) => {
  const repeated = series.attempts(window, ['retried', 'stalled']);
  return [
    {
      expr: `${repeated}\n/ (${series.attempts(window)} >= ${minJobs})\n>= ${ratio}`,
      what: 'Jobs are retried over and over',
      detail:
        `${Value.percent} of the attempts of ${period(window)} were retried or stalled. ` +
        `The limit is ${percent(ratio)}.`,
      thresholds: { ratio, minJobs },
    },
  ];
};
