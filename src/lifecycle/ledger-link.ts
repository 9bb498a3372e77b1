import { guard, skip } from './faults';
import type { Ledger, LedgerEvent, LedgerReports } from './ledger-port';
import { queueNamed } from './queue';
import { settings } from './settings';
import { warnOnce } from './warnings';

type Opener = (url: string, reports: LedgerReports) => Ledger;

let open: Opener | undefined;
let opened: Ledger | undefined;

/** The ledger depends on the lifecycle, so an entry point introduces the two. */
export function provideLedger(opener: Opener): void {
  open = opener;
}

/** The ledger that the settings name, if any. Its client is loaded on first use. */
export function ledger(): Ledger | undefined {
  const url = settings().ledger;
  if (url === undefined || opened) return opened;
  const opener = open;
  open = undefined;
  const reports: LedgerReports = {
    full: (queue) => skip('ledger_full', queueNamed(queue)),
    warn: (message) => warnOnce(message),
  };
  return (opened = guard('Opening the ledger', () => opener?.(url, reports)));
}

export function openedLedger(): Ledger | undefined {
  return opened;
}

export function note(event: LedgerEvent): void {
  if (ledger()?.note(event) !== false) return;
  skip('ledger_full', 'job' in event ? queueNamed(event.job.queue) : undefined);
}
