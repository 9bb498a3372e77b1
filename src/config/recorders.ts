import { z } from 'zod';

export const recordersSchema = z.record(
  z.string().min(1),
  z.strictObject({ enabled: z.boolean().optional() }),
);
