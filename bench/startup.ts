/** What `register` costs a process that touches no queue. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { median, spread } from './rounds';

const ROUNDS = 60;
const WAYS = {
  'bare node': [],
  '--require': ['--require', 'queue-insights/register'],
  '--import': ['--import', 'queue-insights/register'],
};

export async function run(): Promise<void> {
  const times = Object.keys(WAYS).map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    Object.values(WAYS).forEach((flags, index) => {
      const start = performance.now();
      execFileSync(process.execPath, [...flags, join(__dirname, 'workloads/nothing.js')]);
      times[index].push(performance.now() - start);
    });
  }
  console.log(
    `Start to exit on Node ${process.versions.node}, over ${ROUNDS} rounds: median (middle half)`,
  );
  const row = (own: number[]) => ({
    ms: spread(own),
    '× bare': +(median(own) / median(times[0])).toFixed(2),
  });
  console.table(
    Object.fromEntries(Object.keys(WAYS).map((way, index) => [way, row(times[index])])),
  );
}
