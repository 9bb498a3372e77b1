import { UsageError } from '../errors';
import { note, print, printJson } from '../output';
import { prometheusAt } from '../prometheus';
import { count } from '../text';
import { formatMoment, formatPeriod } from '../time';
import { JOB_ORDERS, jobRows, jobTable } from './jobs';
import { ordered } from './rows';

export interface ReportOptions {
  prometheus: string;
  period: number;
  to?: number;
  connection?: string;
  queue?: string;
  order: string;
  reverse?: boolean;
  limit?: number;
  json?: boolean;
}

function orderOf<Figure>(orders: Record<string, Figure>, name: string): Figure | undefined {
  if (Object.hasOwn(orders, name)) return orders[name];
  throw new UsageError(`--order must be one of ${Object.keys(orders).join(', ')}.`);
}

export async function report(options: ReportOptions): Promise<void> {
  // The end of today has not come yet, and a period that ended then would be cut short.
  const to = Math.min(options.to ?? Infinity, Date.now());
  const span = { from: formatMoment(to - options.period), to: formatMoment(to) };
  const figure = orderOf(JOB_ORDERS, options.order);
  const all = await jobRows(prometheusAt(options.prometheus), { ...options, to });
  const jobs = ordered(all, figure, (row) => `${row.queue} ${row.job}`, options.reverse).slice(
    0,
    options.limit,
  );
  if (options.json) return printJson({ ...span, jobs });
  const when = `in the ${formatPeriod(options.period)} up to ${span.to}`;
  if (jobs.length === 0) return note(`No job ended ${when}.`);
  print(jobTable(jobs));
  note(
    `${jobs.length < all.length ? `${jobs.length} of ` : ''}${count(all.length, 'job')} ${when}`,
  );
}
