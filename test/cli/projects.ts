import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const made: string[] = [];

/** A user's project: a folder with a settings file and, under `bullmq`, the given package. */
export function project(settings: object = {}, bullmq?: 'bullmq-5'): string {
  const folder = mkdtempSync(join(tmpdir(), 'queue-insights-cli-'));
  made.push(folder);
  writeFileSync(join(folder, 'queue-insights.json'), JSON.stringify(settings));
  if (bullmq) {
    mkdirSync(join(folder, 'node_modules'));
    symlinkSync(
      dirname(require.resolve(`${bullmq}/package.json`)),
      join(folder, 'node_modules/bullmq'),
    );
  }
  return folder;
}

export function removeProjects(): void {
  for (const folder of made.splice(0)) rmSync(folder, { recursive: true, force: true });
}
