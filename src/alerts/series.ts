import type { Scope, Selection, Selector } from '../config/alerts';
import { Attr, type JobState, type Outcome, QUEUE_ATTRIBUTES } from '../signals/attributes';
import { Metrics } from '../signals/catalog';
import type { Metric } from '../signals/definition';
import { labelName } from '../signals/prometheus';
import { aggregate, counted, current, type Filter, matchers, quote } from '../signals/promql';
import { Recorded } from './names';
import { period } from '../signals/periods';

const SELECTOR_LABELS: Record<Selector, string> = {
  connection: labelName(Attr.connection),
  queue: labelName(Attr.queue),
  job: labelName(Attr.job),
  schedule: labelName(Attr.scheduleName),
  collector: 'instance',
};

export function labelsOf(selection: Selection): Record<string, string> {
  return Object.fromEntries(
    Object.entries(selection).map(([key, value]) => [SELECTOR_LABELS[key as Selector], value]),
  );
}

export const on = (labels: readonly string[]): string => `on (${labels.map(labelName).join(', ')})`;

/** One sample with just these labels, for `unless` to match. */
function marker(labels: Record<string, string>): string {
  return Object.entries(labels).reduce(
    // In a replacement, $ would name a capture group.
    (inner, [name, value]) =>
      `label_replace(${inner}, "${name}", ${quote(value.split('$').join('$$'))}, "", "")`,
    'vector(1)',
  );
}

export interface Recording {
  record: string;
  expr: string;
  labels?: Record<string, string>;
}

/** The series that one scope of one alert is built from. */
export class Series {
  /** A gauge that has not been sent for this many milliseconds is unknown. */
  readonly fresh: number;
  /** The labels that the scope selects, as a filter. */
  readonly filter: Record<string, string>;
  /** What a queue's alert is grouped by. An override for a job takes that job on its own. */
  readonly by: readonly string[];

  /** `record` is told of each recorded series that is used, so that no other is computed. */
  constructor(
    private readonly scope: Scope<unknown>,
    readonly interval: number,
    readonly record: (recording: Recording) => void,
  ) {
    this.fresh = 4 * interval;
    this.filter = labelsOf(scope.selection);
    this.by = scope.selection.job ? [...QUEUE_ATTRIBUTES, Attr.job] : QUEUE_ATTRIBUTES;
  }

  /** Leaves out what a more specific override has taken. */
  own(expression: string): string {
    if (this.scope.except.length === 0) return expression;
    const others = this.scope.except.map(labelsOf);
    const terms = others.map((labels) => `unless ${on(Object.keys(labels))} ${marker(labels)}`);
    return `((${expression}) ${terms.join(' ')})`;
  }

  /** A gauge that is still being sent. */
  current<M extends Metric<'gauge'>>(metric: M, filter: Filter<M> = {}): string {
    return current(metric, { ...this.filter, ...filter }, period(this.fresh));
  }

  /** The selector of the jobs in a state, by the monitors that can still read the queue. */
  jobs(state: JobState): string {
    const window = period(this.fresh);
    const jobs = current(Metrics.jobs, {}, window);
    const up = current(Metrics.snapshotUp, {}, window);
    const readable = `${jobs} unless ignoring (${labelName(Attr.state)}) ${up} == 0`;
    this.record({
      record: Recorded.jobs,
      expr: aggregate('max', [...QUEUE_ATTRIBUTES, Attr.state], readable),
    });
    return Recorded.jobs + matchers({ ...this.filter, [Attr.state]: state });
  }

  /** The attempts that ended within a window with one of these outcomes, or with any. */
  attempts(milliseconds: number, outcomes?: Outcome[], by = this.by): string {
    const window = period(milliseconds);
    this.record({
      record: Recorded.attempts,
      expr: counted(Metrics.attempts, {
        window,
        by: [...QUEUE_ATTRIBUTES, Attr.job, Attr.outcome],
      }),
      labels: { window },
    });
    const outcome = outcomes && { pattern: outcomes.join('|') };
    const filter = matchers({ ...this.filter, window, [Attr.outcome]: outcome });
    return aggregate('sum', by, this.own(Recorded.attempts + filter));
  }
}
