import { Attr, type BatchItemState } from '../../src/signals/attributes';
import { Metrics } from '../../src/signals/catalog';
import { aggregate } from '../../src/signals/promql';
import type { Page } from '../dashboard';
import * as look from '../panels/look';
import { type Column, table } from '../panels/table';
import { RANGE } from '../queries/counters';
import { gauge, series } from '../queries/scope';
import { ATTEMPTS, type TraceStore } from '../traces/store';
import { textBox } from '../variables';

const BATCH = [Attr.batchId, Attr.batchName] as const;

const inState = (state: BatchItemState): string =>
  gauge('max', Metrics.batchJobs, { by: BATCH, filter: { [Attr.batchState]: state } });

const size = aggregate(
  'sum',
  BATCH,
  gauge('max', Metrics.batchJobs, { by: [...BATCH, Attr.batchState] }),
);

/** The first that holds is the batch's state. */
const STATES = [
  ['Cancelled', look.GREY, `${inState('cancelled')} > 0`],
  ['Running', 'dark-blue', `${inState('pending')} > 0`],
  ['Had failures', 'dark-red', `${inState('failed')} > 0`],
  ['Completed', 'dark-green', size],
] as const;

function firstSeen(): string {
  const moment = `timestamp(${aggregate('count', BATCH, series(Metrics.batchJobs))})`;
  return `1000 * (min_over_time(${moment}[${RANGE}:$__interval]) or ${moment})`;
}

function batchTable() {
  const count = (title: string, state: BatchItemState, format = look.COUNT): Column => ({
    title,
    query: `${inState(state)} or 0 * ${size}`,
    format,
    width: 105,
  });
  const link = {
    page: 'batches',
    title: 'Traces of this batch',
    set: { batch: Attr.batchId },
  } as const;
  return table({
    title: 'Batches',
    description:
      'The newest 100 batches, as the monitor reads them from the ledger. A batch may span ' +
      'queues, so the queue variables do not narrow this table. First seen is within the time range.',
    rows: 'Total',
    columns: [
      {
        title: 'State',
        query: STATES.map(([, , holds], code) => `0 * (${holds}) + ${code}`).join(' or '),
        format: {
          unit: 'none',
          words: Object.fromEntries(STATES.map(([text, colour], code) => [code, [text, colour]])),
        },
        cell: 'badge',
        width: 120,
      },
      { title: 'Name', label: Attr.batchName },
      { title: 'Batch', label: Attr.batchId, link },
      {
        title: 'Progress',
        query: `1 - (${inState('pending')} or 0 * ${size}) / ${size}`,
        format: look.SHARE,
        cell: { bar: 'blue' },
        width: 300,
      },
      { title: 'Total', query: size, format: look.COUNT, width: 90 },
      count('Pending', 'pending'),
      count('Completed', 'completed'),
      count('Failed', 'failed', look.FAILURES),
      count('Cancelled', 'cancelled'),
      { title: 'First seen', query: firstSeen(), format: look.AGO, width: 150 },
    ],
    sort: { by: 'First seen', descending: true },
    empty: 'No batch is known. Batches need the ledger and a running monitor.',
  });
}

export function batches(store: TraceStore): Page {
  const attemptsOf = (subject: string, attribute: string, variable: string) =>
    store.list({
      title: `Attempts of the ${subject}`,
      description: `The attempts of the ${subject} whose id is given above, oldest first.`,
      // A job's id is unique in its queue only. Batches and chains cross queues.
      search: { equal: ATTEMPTS, typed: { [attribute]: variable }, scoped: subject === 'job' },
      empty: `Enter the id of a ${subject} above`,
      oldestFirst: true,
    });
  return {
    description: 'The progress of batches, and the traces of one batch, chain or job.',
    from: 'now-6h',
    variables: [
      ...store.variables(false),
      textBox('batch', 'Batch id', 'As in the table, or in the attribute queue.batch.id.'),
      textBox('chain', 'Chain id', 'As in the attribute queue.chain.id of any attempt.'),
      textBox('id', 'Job id', 'As the queue library gave it.'),
    ],
    layout: [
      { height: 10, panels: [batchTable()] },
      'Traces',
      { height: 8, panels: [attemptsOf('batch', Attr.batchId, 'batch')] },
      {
        height: 8,
        panels: [
          attemptsOf('chain', Attr.chainId, 'chain'),
          attemptsOf('job', Attr.messageId, 'id'),
        ],
      },
    ],
  };
}
