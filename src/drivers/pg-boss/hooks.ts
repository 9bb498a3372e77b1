import type { Exports } from '../library';
import type { Patch } from '../patch';
import { fetchPatches } from './fetch';
import { flowPatches } from './flows';
import { telemetryPatches } from './own-telemetry';
import { partsOf } from './parts';
import { producerPatches } from './producer';
import { schedulePatches } from './schedules';
import { settlePatches } from './settle';
import { trafficPatches } from './traffic';
import { workerPatches } from './worker';

export function patches(exports: Exports, file: string | undefined): Patch[] {
  if (file?.endsWith('telemetry.js')) return telemetryPatches(exports);
  const parts = partsOf(exports, file === undefined);
  return [
    trafficPatches,
    producerPatches,
    flowPatches,
    schedulePatches,
    workerPatches,
    fetchPatches,
    settlePatches,
  ].flatMap((patchesOf) => patchesOf(parts));
}
