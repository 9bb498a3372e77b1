import { z } from 'zod';
import { duration } from './values';

export const monitorSchema = z.strictObject({
  interval: duration.prefault('15s').describe('How often each connection is read.'),
  timeout: duration
    .prefault('10s')
    .refine((value) => value <= 3_600_000, 'must be at most 1h')
    .describe('How long one read of a connection may take.'),
  discovery: duration.prefault('1m').describe('How often each connection is searched for queues.'),
});

export type MonitorSettings = z.output<typeof monitorSchema>;
