import fc from 'fast-check';
import type { World } from './world';

/**
 * Runs the same seeded programs in an app with the hooks and in one without. `play` takes the
 * tools, a program, and a name for a namespace of its own, and gives all that the app could see.
 */
export async function expectNoDifference<Step>(
  world: World,
  step: fc.Arbitrary<Step>,
  play: (tools: any, program: Step[], namespace: string) => Promise<unknown>,
) {
  const bare = await world.another({ flags: [] });
  const programs = fc.sample(fc.array(step, { minLength: 40, maxLength: 60 }), {
    seed: 4,
    numRuns: 10,
  });
  const records = [];
  for (const [index, program] of programs.entries()) {
    const [expected, actual] = await Promise.all([
      bare.run(play, program, `bare_${index}`),
      world.app.run(play, program, `hooked_${index}`),
    ]);
    expect(actual).toEqual(expected);
    records.push(expected);
  }
  await world.app.flush();
  expect(world.app.warnings()).toEqual([]);
  return JSON.stringify(records);
}
