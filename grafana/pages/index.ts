import type { Page } from '../dashboard';
import type { PageName } from '../links';
import type { TraceStore } from '../traces/store';
import { batches } from './batches';
import { failures } from './failures';
import { health } from './health';
import { jobs } from './jobs';
import { overview } from './overview';
import { queue } from './queue';

export const PAGES: Partial<Record<PageName, (store: TraceStore) => Page>> = {
  overview,
  queue,
  jobs,
  failures,
  batches,
  health,
};
