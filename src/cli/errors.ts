import { SettingsError } from '../config/problem';
import { safeLines } from './text';

/** The command was used wrongly, and nothing was done: exit code 2. Any other error gives 1. */
export class UsageError extends Error {
  override name = 'UsageError';
}

export function exitCodeOf(error: unknown): 1 | 2 {
  return error instanceof UsageError || error instanceof SettingsError ? 2 : 1;
}

/**
 * Masks the credentials of every URL in a text. A password that was not percent-encoded may hold
 * `@`, `/` or a space, so all up to the last `@` of the line goes, unless another URL starts first.
 */
export function withoutSecrets(text: string): string {
  return text
    .replace(/:\/\/(?:(?!:\/\/).){0,2000}@/g, '://***@')
    .replace(/([?&][\w-]{0,40}(?:password|secret|token)=)[^&\s'"]*/gi, '$1***');
}

function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A host with several addresses fails with an AggregateError that has no message of its own.
  if (!error.message && error instanceof AggregateError) return messageOf(error.errors[0]);
  return error.message || (error as NodeJS.ErrnoException).code || error.name;
}

/** What a person is told of an error: its message, with no stack, password or terminal escape. */
export function explain(error: unknown): string {
  const message = messageOf(error).replace(/\n(?:Require stack:|\s+at ).*/s, '');
  return safeLines(withoutSecrets(message));
}
