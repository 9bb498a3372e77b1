import { guard } from './faults';
import type { Supervision } from './pace';
import { startReporting } from './reporting';

let noted = false;

/** This process runs workers. From now on it reports on itself too. */
export function noteWorkerProcess(): void {
  if (noted) return;
  noted = true;
  guard('Measuring the process', () => {
    (require('./process-metrics') as typeof import('./process-metrics')).reportProcess();
    startReporting();
    const supervision = process.env.QUEUE_INSIGHTS_SUPERVISOR;
    if (!supervision) return;
    const { reportPace } = require('./pace') as typeof import('./pace');
    reportPace(JSON.parse(supervision) as Supervision);
  });
}
