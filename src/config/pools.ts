import { z } from 'zod';

export const poolsSchema = z.record(
  z.string().min(1),
  z.strictObject({
    command: z.string().min(1),
    queues: z.array(z.string().min(1)).default([]),
    processes: z.int().min(1).default(1),
  }),
);
