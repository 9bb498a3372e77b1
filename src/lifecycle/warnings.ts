const MAX_WARNINGS = 50;
const given = new Set<string>();

/** Hides the user name and password of any URL in a text. */
export function withoutCredentials(text: string): string {
  return text.replace(/:\/\/[^\s/]{1,1024}@/g, '://***@');
}

/** One line on stderr, once for each topic. It should name the cause and the cure. */
export function warnOnce(message: string, topic: string = message): void {
  if (given.has(topic) || given.size >= MAX_WARNINGS) return;
  given.add(topic);
  // Unlike a write to the stream, this cannot throw when stderr is closed.
  console.error('queue-insights: %s', withoutCredentials(message).replace(/\p{Cc}+/gu, ' '));
}
