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
