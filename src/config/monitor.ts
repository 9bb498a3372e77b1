import { z } from 'zod';
import { duration } from './values';

export const monitorSchema = z.strictObject({
  interval: duration.prefault('15s').describe('How often each connection is read.'),
});
