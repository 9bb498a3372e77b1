import fc from 'fast-check';
import { describeError, redactUrl } from '../../src/clients/errors';
import { parseRedisUrl } from '../../src/clients/redis-url';
import { requireSettings } from '../../src/config/load';
import { identify } from '../../src/drivers/readers';
import { parseAddress } from '../../src/monitor/server';

test('no password survives redaction, whatever it holds and whether or not it is encoded', () => {
  const stray = fc.string({ unit: fc.constantFrom(...'@/?#:=&% a') });
  const property = fc.property(stray, stray, (before, after) => {
    const password = `${before}SECRET${after}`;
    for (const url of [
      `redis://me:${password}@host/1`,
      `postgres://host/db?password=${password}`,
    ]) {
      expect(redactUrl(url)).not.toContain('SECRET');
    }
    const url = `redis://me:${encodeURIComponent(password)}@host`;
    const error = new Error(`AUTH ${password} failed at ${url}`);
    expect(describeError(error, url)).toBe('AUTH *** failed at redis://host');
  });
  fc.assert(property, { seed: 1 });
});

test('an error with no message of its own is described by its first cause', () => {
  expect(describeError(new AggregateError([new Error('refused\nagain')], ''))).toBe(
    'refused again',
  );
});

test("a Sentinel's URL gives its nodes, its master and both logins", () => {
  expect(parseRedisUrl('redis://me:p%40ss@[::1]/2?master=m&node=b:7&sentinelPassword=s')).toEqual({
    nodes: [
      { host: '::1', port: 26379 },
      { host: 'b', port: 7 },
    ],
    db: 2,
    username: 'me',
    password: 'p@ss',
    sentinel: { master: 'm', password: 's' },
  });
});

test.each([
  ['redis://host/jobs', /number of a database/],
  ['redis://host?ca=ca.pem', /must start with rediss/],
  ['redis://host?tls=true', /only these parameters/],
])('%s is refused', (url, message) => {
  expect(() => parseRedisUrl(url)).toThrow(message);
});

test('a bare URL takes name and readOnly from the connection of the same namespace only', () => {
  const main = { driver: 'bullmq' as const, url: 'redis://a:6379/1', name: 'main', readOnly: true };
  const { connections } = requireSettings({ options: { connections: [main] }, env: {} });
  const seen = (url: string, prefix = 'bull') => {
    const { name, readOnly } = identify(
      { url },
      connections,
      { driver: 'bullmq', prefix },
      'q',
    ).connection;
    return [name, readOnly];
  };
  expect(seen('redis://admin:pw@a/1')).toEqual(['main', true]);
  expect(seen('redis://b/1')).toEqual(['bullmq/1', false]);
  expect(seen('redis://a/1', 'jobs')).toEqual(['bullmq/1/jobs', false]);
});

test.each([
  ['9464', '127.0.0.1'],
  [':9464', '127.0.0.1'],
  ['0.0.0.0:9464', '0.0.0.0'],
  ['[::1]:9464', '::1'],
])('the address %s is on %s', (text, host) => {
  expect(parseAddress(text)).toEqual({ host, port: 9464 });
});
