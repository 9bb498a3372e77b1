const URL_IN_TEXT = /\b[a-z][a-z0-9+.-]{0,30}:\/\/[^\s'"`]+/gi;

/** A URL without its user, password and query, any of which may hold a secret. */
export function redactUrl(url: string): string {
  // By hand, because a password with a stray `#` or `/` makes the URL parser take it for a host.
  const [, scheme, rest = ''] = /^([a-z][a-z0-9+.-]*:\/\/)(.*)$/is.exec(url) ?? [];
  if (!scheme) return '(not a URL)';
  // An `@` after a `?` or `#` ends a password or lies in one, and no part is sure to be the host.
  if (/[?#].*@/s.test(rest)) return `${scheme}***`;
  return scheme + rest.slice(rest.lastIndexOf('@') + 1).replace(/[?#].*/s, '');
}

function secretsOf(url: string): string[] {
  if (!URL.canParse(url)) return [];
  const { password, searchParams } = new URL(url);
  const inQuery = [...searchParams].filter(([key]) => /password/i.test(key));
  return [password, decode(password), ...inQuery.map(([, value]) => value)].filter(Boolean);
}

/** A URL's user or password as it was meant. A lone `%` stands for itself. */
export function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function messageOf(error: unknown): string {
  const { message, errors } = Object(error) as Partial<AggregateError>;
  if (message && typeof message === 'string') return message;
  // Node reports a host with several addresses as an AggregateError with no message.
  return Array.isArray(errors) ? messageOf(errors[0]) : String(error);
}

/** Text from elsewhere as one line, with nothing that a terminal would act on. */
export function oneLine(text: string): string {
  return text.replace(/[\s\p{Cc}\p{Bidi_Control}]+/gu, ' ').trim();
}

/** One line that names the cause and holds no password. `url` is the one that was in use. */
export function describeError(error: unknown, url = ''): string {
  const message = messageOf(error).replace(URL_IN_TEXT, redactUrl);
  const masked = secretsOf(url).reduce((text, secret) => text.replaceAll(secret, '***'), message);
  return oneLine(masked).slice(0, 500);
}
