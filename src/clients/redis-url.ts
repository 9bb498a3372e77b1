import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { decodeLogin } from '../config/credentials';

export interface Address {
  host: string;
  port: number;
}

/** All that a `redis://` or `rediss://` URL says. */
export interface RedisTarget {
  /** The URL's own host first, then each `?node=`: further Sentinels, or nodes of a Cluster. */
  nodes: [Address, ...Address[]];
  db: number;
  username?: string;
  password?: string;
  tls?: ConnectionOptions;
  sentinel?: { master: string; username?: string; password?: string };
}

const PARAMETERS = ['node', 'master', 'sentinelUsername', 'sentinelPassword', 'ca', 'cert', 'key'];

export function parseRedisUrl(text: string): RedisTarget {
  const url = new URL(text);
  const parameter = (name: string): string | undefined => url.searchParams.get(name) ?? undefined;
  const file = (name: string): Buffer | undefined => {
    const path = parameter(name);
    return path === undefined ? undefined : readFileSync(path);
  };
  if ([...url.searchParams.keys()].some((name) => !PARAMETERS.includes(name))) {
    throw new Error(`A Redis URL takes only these parameters: ${PARAMETERS.join(', ')}`);
  }
  if (!/^\/?\d*$/.test(url.pathname)) {
    throw new Error('The path of a Redis URL must be the number of a database, such as /2');
  }
  const secure = url.protocol === 'rediss:';
  if (!secure && ['ca', 'cert', 'key'].some(parameter)) {
    throw new Error('A Redis URL with ca, cert or key must start with rediss://');
  }

  const master = parameter('master');
  const address = ({ hostname, port }: URL): Address => ({
    host: hostname.replace(/^\[|\]$/g, '') || 'localhost',
    port: Number(port) || (master ? 26379 : 6379),
  });
  const first = address(url);
  const others = url.searchParams.getAll('node').map((node) => address(new URL(`redis://${node}`)));
  // Hosted Redis routes by the server name, which Node does not send unless it is told to.
  const servername = isIP(first.host) || master || others.length > 0 ? undefined : first.host;
  return {
    nodes: [first, ...others],
    db: Number(url.pathname.slice(1)),
    username: decodeLogin(url.username) || undefined,
    password: decodeLogin(url.password) || undefined,
    tls: secure ? { ca: file('ca'), cert: file('cert'), key: file('key'), servername } : undefined,
    sentinel: master
      ? { master, username: parameter('sentinelUsername'), password: parameter('sentinelPassword') }
      : undefined,
  };
}
