import { createHash, randomFillSync } from 'node:crypto';

/** 48 bits: what fits beside a span's ids in a carrier that Redis can still store compactly. */
export const ID_BYTES = 6;

const pool = Buffer.allocUnsafeSlow(4096);
let used = pool.length;

export function randomHex(bytes: number): string {
  if (used + bytes > pool.length) {
    randomFillSync(pool);
    used = 0;
  }
  return pool.toString('hex', used, (used += bytes));
}

/** The id of a new chain or batch. */
export function newId(): string {
  return randomHex(ID_BYTES);
}

/** An id that every process works out alike from the same text. */
export function derivedId(text: string): string {
  return createHash('sha256').update(text).digest().toString('hex', 0, ID_BYTES);
}
