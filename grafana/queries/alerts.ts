import { labelName } from '../../src/signals/prometheus';
import { aggregate } from '../../src/signals/promql';
import { chosen, JOB } from './scope';

// An alert about the monitor or the pipeline names no queue, and concerns every one of them.
export const ALERT_SCOPE = JOB.map((attribute) => chosen(attribute, '|')).join(', ');

const OURS = `alertname=~"Queue.+", ${ALERT_SCOPE}`;

export const FIRING = `ALERTS{${OURS}, alertstate="firing"}`;

/** When the condition of each firing alert began, in milliseconds. */
export function firingSince(by: readonly string[]): string {
  const began = `ALERTS_FOR_STATE{${OURS}} and ignoring (alertstate) ${FIRING}`;
  return `1000 * ${aggregate('min', by, began)}`;
}

/** Fills empty labels with "All", which a link to another dashboard reads as no filter. */
export function emptyAsAll(expression: string): string {
  return JOB.map(labelName).reduce(
    (inner, label) => `label_replace(${inner}, "${label}", "All", "${label}", "")`,
    expression,
  );
}

/** 2 while an alert is critical, and 1 for any lesser severity. */
export function severity(by: readonly string[]): string {
  const critical = `2 * ALERTS{${OURS}, alertstate="firing", severity="critical"}`;
  return aggregate('max', by, `${critical} or ${FIRING}`);
}
