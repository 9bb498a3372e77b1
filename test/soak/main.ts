// npm run soak -- [jobs] [seed]
import { deepStrictEqual, ok } from 'node:assert';
import '../support/environment';
import { churn } from './churn';
import { soak } from './soak';

const [jobs = 1_000_000, seed = 1] = process.argv.slice(2).map(Number);
const megabytes = (bytes: number) => +(bytes / 2 ** 20).toFixed(1);

async function main() {
  const { lost, changed, repeated, unexplained, counts, heap } = await soak({
    jobs,
    seed,
    rounds: 20,
    log: console.log,
  });

  console.log(
    `\n${lost} lost, ${changed} changed, ${repeated} repeated, ${unexplained} of them without a fault`,
  );
  console.log('Counted in Prometheus:', counts.reported);
  const churned = await churn(jobs);
  heap.push(churned.heap);
  console.log(`${churned.failures} failures counted of ${jobs}, each with a new name and error`);
  console.table(
    heap.map(({ name, early, late }) => ({
      name,
      'heap MB at a tenth': megabytes(early),
      'at the end': megabytes(late),
    })),
  );
  deepStrictEqual({ lost, changed, unexplained }, { lost: 0, changed: 0, unexplained: 0 });
  deepStrictEqual(counts.reported, counts.own);
  deepStrictEqual(churned.failures, jobs);
  for (const { name, early, late } of heap)
    ok(late < 1.1 * early, `The heap of ${name} grew by over a tenth`);
  console.log("The counts equal the app's own.");
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
