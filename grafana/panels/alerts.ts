import type { PanelBuilder } from '@grafana/grafana-foundation-sdk/table';
import { Attr } from '../../src/signals/attributes';
import type { Destination } from '../links';
import { emptyAsAll, firingSince } from '../queries/alerts';
import { JOB } from '../queries/scope';
import { AGO, type Words } from './look';
import { type Column, table } from './table';

export const SEVERITIES = {
  warning: ['warning', 'orange'],
  critical: ['critical', 'red'],
} as const satisfies Words;

export function firingAlerts(detail: 'brief' | 'full'): PanelBuilder {
  const link: Destination = { page: 'queue', carry: JOB };
  const hidden = detail === 'brief';
  const columns: Column[] = [
    { title: 'Alert', label: 'alertname', link, width: hidden ? 210 : undefined },
    { title: 'Severity', label: 'severity', words: SEVERITIES, width: 100 },
    { title: 'Connection', label: Attr.connection, hidden },
    { title: 'Queue', label: Attr.queue, link },
    { title: 'Job', label: Attr.job, hidden },
    {
      title: 'Since',
      query: emptyAsAll(firingSince(['alertname', 'severity', ...JOB])),
      format: AGO,
      width: 130,
    },
  ];
  return table({
    title: 'Firing alerts',
    description:
      'The alerts of queue-insights that fire now, silenced ones included, and when the ' +
      'condition of each began. Empty too where the alert rules are not loaded.',
    rows: 'Since',
    columns,
    sort: { by: 'Severity' },
    empty: 'No alert is firing',
  });
}
