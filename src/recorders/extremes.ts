const WINDOW_MS = 60_000;

export interface Range {
  min: number;
  max: number;
}

const empty = (): Range => ({ min: Infinity, max: -Infinity });

/**
 * The least and the greatest of the recent values. Time passes only when they are read, and a
 * value stays for a whole window after that, so none is lost however seldom the exports come.
 */
export class Extremes {
  private current = empty();
  private previous = empty();
  private turnedAt = -Infinity;

  add(value: number): void {
    if (value < this.current.min) this.current.min = value;
    if (value > this.current.max) this.current.max = value;
  }

  read(now: number): Range | undefined {
    if (now - this.turnedAt >= WINDOW_MS) {
      [this.previous, this.current, this.turnedAt] = [this.current, empty(), now];
    }
    const min = Math.min(this.previous.min, this.current.min);
    const max = Math.max(this.previous.max, this.current.max);
    return min <= max ? { min, max } : undefined;
  }
}
