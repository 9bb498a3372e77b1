import { Attr, QUEUE_ATTRIBUTES as QUEUE } from './attributes';
import { gauge } from './definition';

/** What the monitor reads from the brokers. Monitors may run side by side: combine with `max`. */
export const MonitorMetrics = {
  jobs: gauge('queue.jobs', '{job}', [...QUEUE, Attr.state], 'Jobs in the queue, by state.'),
  oldestAge: gauge(
    'queue.oldest.age',
    's',
    [...QUEUE, Attr.state],
    'How long the oldest ready job has been ready, and the oldest active one has run.',
  ),
  paused: gauge('queue.paused', '{queue}', QUEUE, '1 while the queue is paused, otherwise 0.'),
  consumers: gauge('queue.consumers', '{consumer}', QUEUE, 'Workers that the broker knows of.'),
  ledgerGap: gauge(
    'queue.ledger.gap',
    '{job}',
    QUEUE,
    'By how many jobs the ledger and the broker disagree about what is pending.',
  ),
  snapshotUp: gauge(
    'queue.snapshot.up',
    '{snapshot}',
    QUEUE,
    '1 if the latest read of the queue worked, otherwise 0.',
  ),
  snapshotTimestamp: gauge(
    'queue.snapshot.timestamp',
    's',
    QUEUE,
    'When a read of the queue last worked.',
  ),
  batchJobs: gauge(
    'queue.batch.jobs',
    '{job}',
    [Attr.batchId, Attr.batchName, Attr.batchState],
    'Jobs of each of the newest 100 batches, by state.',
  ),
} as const;
