import { once } from 'node:events';
import type { Profiler } from 'node:inspector';
import { join } from 'node:path';
import { launch } from '../scripts/servers/process';

export interface Entry {
  tool:
    | 'bare'
    | 'bullmq-otel'
    | 'bullmq-otel with metrics'
    | 'AppSignal'
    | 'floor'
    | 'queue-insights'
    | 'register';
  driver: string;
  url: string;
  sampled?: boolean;
  library?: string;
  packages?: string;
}

/** Each figure is per job. CPU is in microseconds, of all the process's threads. */
export interface Round {
  cpu: number;
  spans: number;
  bytes: number;
  gzipped: number;
  profile?: Profiler.Profile;
}

/** Either takes CPU, so neither is asked for in a round that is timed. */
interface Extras {
  gzip?: boolean;
  profile?: boolean;
}

export function enter(entry: Entry, env: NodeJS.ProcessEnv = {}) {
  const running = launch(
    process.execPath,
    [join(__dirname, 'contender.js'), JSON.stringify(entry)],
    {
      env: { ...process.env, ...env },
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    },
  );
  const died = running.exited.then(() => Promise.reject(new Error(`${entry.tool} has ended`)));
  died.catch(() => undefined);
  return {
    ...entry,
    rounds: [] as Round[],
    async play(step: string, jobs: number, extras?: Extras): Promise<Round> {
      running.child.send({ step, jobs, ...extras });
      return (await Promise.race([once(running.child, 'message'), died]))[0];
    },
    stop: () => running.stop('SIGKILL'),
  };
}

const WARM_UP = 3;

export type Contender = ReturnType<typeof enter>;

/** After a warm-up, all play each round in turn, so that the machine's moods fall on all alike. */
export async function interleave(contenders: Contender[], rounds: number, jobs: number) {
  for (let round = -WARM_UP; round < rounds; round++) {
    for (const contender of round % 2 ? contenders : contenders.toReversed()) {
      const result = await contender.play('round', jobs);
      if (round >= 0) contender.rounds.push(result);
    }
  }
}

export function quantile(values: number[], q: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * q;
  return (
    sorted[Math.floor(place)] + (sorted[Math.ceil(place)] - sorted[Math.floor(place)]) * (place % 1)
  );
}

export const median = (values: number[]) => quantile(values, 0.5);

/** The median, and in brackets the middle half. */
export function spread(values: number[]): string {
  const [low, middle, high] = [0.25, 0.5, 0.75].map((q) => quantile(values, q).toFixed(1));
  return `${middle} (${low} to ${high})`;
}

export function addedCpu(contender: Contender, bare: Contender): number[] {
  return contender.rounds.map(({ cpu }, round) => cpu - bare.rounds[round].cpu);
}
