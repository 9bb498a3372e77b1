import { z } from 'zod';
import type { DriverName } from '../signals/attributes';
import { url } from './values';

export const brokerUrl = url('redis', 'rediss', 'postgres', 'postgresql', 'sqs');

export type Protocol = 'redis' | 'postgres' | 'sqs';

/** The kind of broker at a valid `brokerUrl`. */
export function protocolOf(address: string): Protocol {
  return /^redis/i.test(address) ? 'redis' : /^postgres/i.test(address) ? 'postgres' : 'sqs';
}

const PROTOCOLS: Record<DriverName, Protocol[]> = {
  bullmq: ['redis', 'postgres'],
  bull: ['redis'],
  sqs: ['sqs'],
  'pg-boss': ['postgres'],
};

export const connectionSchema = z
  .strictObject({
    driver: z.enum(['bullmq', 'bull', 'sqs', 'pg-boss']),
    url: brokerUrl,
    name: z.string().min(1).optional().describe('The value of queue.connection.'),
    queues: z.array(z.string().min(1)).optional().describe('Discovered when left out.'),
    readOnly: z.boolean().default(false).describe('The command line refuses to change it.'),
    prefix: z
      .string()
      .min(1)
      .optional()
      .describe('The key prefix of BullMQ or Bull in Redis, or the start of SQS queue names.'),
    schema: z.string().min(1).optional().describe('The schema of pg-boss or BullMQ in PostgreSQL.'),
  })
  .superRefine((connection, context) => {
    const protocols = PROTOCOLS[connection.driver];
    if (!brokerUrl.safeParse(connection.url).success) return;
    if (protocols.includes(protocolOf(connection.url))) return;
    const starts = protocols.map((protocol) => `${protocol}://`).join(' or ');
    const message = `must start with ${starts} for ${connection.driver}`;
    context.addIssue({ code: 'custom', path: ['url'], message, input: connection.url });
  });

export type ConnectionSettings = z.output<typeof connectionSchema>;

/** One broker namespace, as an app's hooks or the monitor see it. */
export interface Namespace {
  driver: DriverName;
  /** `host:port`. Never part of the name: app and monitor often know a broker by different ones. */
  address?: string;
  database?: number;
  prefix?: string;
  schema?: string;
  region?: string;
  account?: string;
}

export const DEFAULT_PREFIX = 'bull';
export const DEFAULT_SCHEMAS = { bullmq: 'bullmq', 'pg-boss': 'pgboss' };

/** The driver, and whatever is not its default: `bullmq`, `bullmq/2/jobs`, `sqs/eu-west-1/123`. */
export function defaultConnectionName(namespace: Namespace): string {
  const { driver, database, prefix, schema, region, account } = namespace;
  const defaultSchemas: Partial<Record<DriverName, string>> = DEFAULT_SCHEMAS;
  return [
    driver,
    database,
    prefix !== DEFAULT_PREFIX && prefix,
    schema !== defaultSchemas[driver] && schema,
    region,
    account,
  ]
    .filter(Boolean)
    .join('/');
}

export function namespaceOf({ driver, url, prefix, schema }: ConnectionSettings): Namespace {
  const { protocol, hostname, port, pathname } = new URL(url);
  const path = pathname.slice(1);
  if (protocol === 'sqs:') return { driver, region: hostname, account: path || undefined };
  return protocol.startsWith('redis')
    ? { driver, address: `${hostname}:${port || 6379}`, database: Number(path), prefix }
    : { driver, address: `${hostname}:${port || 5432}`, schema };
}

const canonical = (address: string | undefined): string | undefined =>
  address?.toLowerCase().replace(/^(?:localhost|\[?::1\]?):/, '127.0.0.1:');

/** As far as their text tells: no name is looked up. */
export function sameAddress(one: string | undefined, other: string | undefined): boolean {
  return canonical(one) === canonical(other);
}

/** The name that the settings give to a namespace which an app is using, or else its default. */
export function connectionName(seen: Namespace, connections: ConnectionSettings[]): string {
  const fallback = defaultConnectionName(seen);
  const candidates = connections.filter((connection) => {
    const listed = namespaceOf(connection);
    return (
      defaultConnectionName({ ...listed, account: listed.account ?? seen.account }) === fallback
    );
  });
  const match =
    candidates.length === 1
      ? candidates[0]
      : candidates.find((connection) => sameAddress(namespaceOf(connection).address, seen.address));
  return match?.name ?? fallback;
}
