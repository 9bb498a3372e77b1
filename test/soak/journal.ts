import { closeSync, openSync, readSync } from 'node:fs';

/** What the workers' files say of each job. */
export class Journal {
  finished = 0;
  changed = 0;
  private readonly runs: Uint8Array;
  /** A fault explains a second run: its worker was killed, or it ran close to a restart of Redis. */
  private readonly excused: Uint8Array;
  private readonly files = new Map<string, { offset: number; killed: boolean }>();
  readonly outages: { from: number; to: number }[] = [];

  constructor(jobs: number) {
    this.runs = new Uint8Array(jobs);
    this.excused = new Uint8Array(jobs);
  }

  follow(file: string, killed: boolean) {
    closeSync(openSync(file, 'a'));
    this.files.set(file, { offset: 0, killed });
  }

  catchUp() {
    const chunk = Buffer.alloc(1 << 22);
    for (const [file, state] of this.files) {
      const handle = openSync(file, 'r');
      const text = chunk.toString(
        'latin1',
        0,
        readSync(handle, chunk, 0, chunk.length, state.offset),
      );
      closeSync(handle);
      const lines = text.split('\n').slice(0, -1);
      state.offset += text.lastIndexOf('\n') + 1;
      for (const [n, at, intact] of lines.map((line) => line.split(' ').map(Number))) {
        if (this.runs[n]++ === 0) this.finished++;
        if (!intact) this.changed++;
        if (state.killed || this.outages.some(({ from, to }) => at >= from && at <= to))
          this.excused[n] = 1;
      }
    }
    return this.finished;
  }

  repeats() {
    const all = [...this.runs.keys()].filter((n) => this.runs[n] > 1);
    return { repeated: all.length, unexplained: all.filter((n) => !this.excused[n]).length };
  }
}
