import type { AlertSettings } from '../config/alerts';
import type { Channels } from '../config/channels';
import { Attr } from '../signals/attributes';
import { labelName } from '../signals/prometheus';
import { INHIBITIONS } from './inhibitions';
import { MAIL, PAGERDUTY, SLACK } from './messages';
import { period } from '../signals/periods';
import { untemplated } from './text';

/** Where Alertmanager finds secrets. The Prometheus operator mounts a Secret of this name there. */
export const SECRETS_MOUNT = '/etc/alertmanager/secrets/queue-insights';

/** The files that the channels need, by name, with their content where the settings give it. */
export function secretsOf(channels: Channels): Record<string, string | undefined> {
  const { slack, mail, webhook, pagerduty } = channels;
  return {
    ...(slack && { 'slack-url': slack.url }),
    ...(mail?.username !== undefined && { 'smtp-password': mail.password }),
    ...(webhook && { 'webhook-url': webhook.url }),
    ...(pagerduty && { 'pagerduty-key': pagerduty.routingKey }),
  };
}

function integrations({ slack, mail, webhook, pagerduty }: Channels): Record<string, object> {
  const file = (name: string): string => `${SECRETS_MOUNT}/${name}`;
  return {
    ...(slack && {
      slack: {
        api_url_file: file('slack-url'),
        channel: slack.channel && untemplated(slack.channel),
        ...SLACK,
      },
    }),
    ...(mail && {
      email: {
        to: untemplated([mail.to].flat().join(', ')),
        from: untemplated(mail.from),
        smarthost: mail.smtp,
        require_tls: mail.tls,
        auth_username: mail.username,
        auth_password_file: mail.username && file('smtp-password'),
        ...MAIL,
      },
    }),
    ...(webhook && { webhook: { url_file: file('webhook-url') } }),
    ...(pagerduty && { pagerduty: { routing_key_file: file('pagerduty-key'), ...PAGERDUTY } }),
  };
}

const receiver = (name: string, kind: string, config: object): object => ({
  name,
  [`${kind}_configs`]: [{ send_resolved: true, ...config }],
});

export function alertmanagerConfig({ channels, interval, cooldown }: AlertSettings): object {
  const used = Object.entries(integrations(channels)).map(([kind, config]) => {
    const name = (kind === 'email' ? 'mail' : kind) as keyof Channels;
    const matchers = channels[name]?.severity === 'critical' ? ['severity="critical"'] : undefined;
    return {
      route: { receiver: name, matchers, continue: true },
      receiver: receiver(name, kind, config),
    };
  });
  return {
    route: {
      // What no channel takes goes to the monitor's log.
      receiver: 'log',
      // A broker's trouble is one message, however many queues it has.
      group_by: ['alertname', 'severity', labelName(Attr.connection)],
      // Long enough for a cause to arrive and inhibit its symptoms.
      group_wait: period(2 * interval),
      group_interval: period(Math.min(4 * interval, cooldown)),
      repeat_interval: period(cooldown),
      routes: used.map(({ route }) => route),
    },
    receivers: [
      receiver('log', 'webhook', { url: 'http://monitor:9464/alerts' }),
      ...used.map((each) => each.receiver),
    ],
    inhibit_rules: INHIBITIONS,
  };
}
