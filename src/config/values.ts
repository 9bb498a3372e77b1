import ms from 'ms';
import { z } from 'zod';

/** `90s`, `10m` or `1h`, read as milliseconds. A bare number is refused: its unit is a guess. */
export const duration = z
  .string({ error: 'must be a duration with a unit, such as 90s, 10m or 1h' })
  .transform((text, context) => {
    if (/[\d ]M$/.test(text)) {
      context.addIssue(
        'has the unit M, which could mean months. Write minutes as 10m, days as 30d',
      );
      return z.NEVER;
    }
    const value = /[a-z]$/i.test(text) ? (ms(text as ms.StringValue) as number | undefined) : 0;
    if (value !== undefined && value > 0) return value;
    context.addIssue('must be a duration with a unit, such as 90s, 10m or 1h');
    return z.NEVER;
  });

export const pattern = z.string().refine((source) => {
  try {
    new RegExp(source);
    return true;
  } catch {
    return false;
  }
}, 'must be a regular expression');

/** A URL with one of these schemes. The message never quotes it, since it may hold a password. */
export function url(...schemes: string[]): z.ZodString {
  const starts = schemes.map((scheme) => `${scheme}://`);
  return z
    .string()
    .refine(
      (text) => starts.some((start) => text.toLowerCase().startsWith(start)) && URL.canParse(text),
      `must be a URL that starts with ${starts.join(' or ')}`,
    );
}

/** An option that only code can give. */
export function callback<F>(): z.ZodCustom<F, F> {
  return z.custom<F>((value) => typeof value === 'function', 'must be a function, given in code');
}
