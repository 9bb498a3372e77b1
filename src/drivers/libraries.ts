import * as bull from './bull/library';
import * as bullmq from './bullmq/library';
import type { Library } from './library';
import * as pgBoss from './pg-boss/library';
import * as sqs from './sqs/library';

export const LIBRARIES: readonly Library[] = [bullmq, bull, sqs, pgBoss].flatMap(
  (driver) => driver.libraries,
);
