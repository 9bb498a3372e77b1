import { churn } from './churn';
import { soak } from './soak';

test('under kills, restarts and skewed clocks no job is lost or changed, and the counts are exact', async () => {
  const { counts, ...jobs } = await soak({ jobs: 4100, rounds: 4, seed: 1 });

  expect(jobs).toMatchObject({ lost: 0, changed: 0, unexplained: 0 });
  expect(counts.own['producer']).toEqual({
    'bullmq sent': 2600,
    'bull sent': 1000,
    'pg-boss sent': 300,
    'aws.sqs sent': 200,
  });
  expect(counts.reported).toEqual(counts.own);
}, 900_000);

test('with a new name and error on every job, labels stop at their caps and the heap stays level', async () => {
  const { heap, ...counted } = await churn(40_000);

  // Each cap, and "_other".
  expect(counted).toEqual({ failures: 40_000, names: 201, types: 26, groups: 101 });
  // Keeping 50 bytes for each job would add more than this.
  expect(heap.late - heap.early).toBeLessThan(1_500_000);
}, 300_000);
