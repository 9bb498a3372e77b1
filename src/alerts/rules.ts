import { type AlertSettings, scopesOf, type Section, type Severity } from '../config/alerts';
import { Attr } from '../signals/attributes';
import { labelName } from '../signals/prometheus';
import type { Alert, Condition } from './alert';
import * as backlog from './backlog';
import * as failures from './failures';
import * as latency from './latency';
import * as liveness from './liveness';
import { ALERT_NAMES, type AlertName, ALERTS, Recorded, RULE_GROUP } from './names';
import * as schedules from './schedules';
import { type Recording, Series } from './series';
import { period } from '../signals/periods';
import { untemplated } from './text';

const DEFINITIONS: { [Name in AlertName]: Alert<Name> } = {
  ...backlog,
  ...failures,
  ...latency,
  ...liveness,
  ...schedules,
};

export interface AlertingRule {
  alert: AlertName;
  expr: string;
  for?: string;
  keep_firing_for: string;
  labels: Record<string, string>;
  annotations: Record<'summary' | 'description' | 'runbook_url' | 'dashboard_url', string>;
}

export interface RuleGroup {
  name: string;
  interval: string;
  rules: (Recording | AlertingRule)[];
}

const withLabel = (attribute: string, text: string): string =>
  `{{ with $labels.${labelName(attribute)} }}${text}{{ end }}`;

const IN_QUEUE = withLabel(Attr.job, '{{ . }} in ') + withLabel(Attr.queue, '{{ . }} on ');

/** What follows the words of a summary: ": welcome in emails on bullmq", or as much as is known. */
const whereOf = (name: AlertName): string =>
  ALERTS[name].key === 'schedules'
    ? withLabel(Attr.scheduleName, ': {{ . }}') + withLabel(Attr.connection, ' on {{ . }}')
    : withLabel(Attr.connection, `: ${IN_QUEUE}{{ . }}`);

const VARIABLES = Object.entries({
  connection: Attr.connection,
  queue: Attr.queue,
  job: Attr.job,
  schedule: Attr.scheduleName,
})
  .map(([name, attribute]) => withLabel(attribute, `&var-${name}={{ urlquery . }}`))
  .join('');

function annotationsOf(
  name: AlertName,
  { what, detail }: Condition,
  { grafana, runbook }: AlertSettings['links'],
): AlertingRule['annotations'] {
  const dashboard = `${grafana.replace(/\/+$/, '')}/d/queue-insights-${ALERTS[name].dashboard}`;
  return {
    summary: what + whereOf(name),
    description: detail,
    runbook_url: `${untemplated(runbook)}#${name.toLowerCase()}`,
    dashboard_url: `${untemplated(dashboard)}?from=now-3h&to=now${VARIABLES}`,
  };
}

function rulesOf(
  name: AlertName,
  settings: AlertSettings,
  record: (recording: Recording) => void,
): AlertingRule[] {
  type Common = { enabled: boolean; severity?: Severity };
  const section: Section<Common> = settings[ALERTS[name].key];
  // The compiler cannot see that the section and the definition were looked up by one name.
  const define = DEFINITIONS[name] as (values: Common, series: Series) => Condition[];

  return scopesOf<Common>(section).flatMap((scope) => {
    if (!scope.values.enabled) return [];
    const series = new Series(scope, settings.interval, record);
    const selected = Object.entries(series.filter).map(([key, text]) => [key, untemplated(text)]);
    return define(scope.values, series).map((condition) => {
      const severity = scope.values.severity ?? condition.level ?? ALERTS[name].severity;
      for (const [threshold, value] of Object.entries(condition.thresholds)) {
        const labels = { alert: name, severity, threshold, ...series.filter };
        record({ record: Recorded.threshold, expr: `vector(${value})`, labels });
      }
      return {
        alert: name,
        expr: condition.expr,
        ...(condition.for ? { for: period(condition.for) } : {}),
        // Damps a value that hovers at its threshold. It also keeps an alert from being reported as
        // resolved when its monitor dies, until QueueMonitorDown has begun to inhibit it.
        keep_firing_for: period(condition.linger ?? series.fresh),
        labels: { severity, ...condition.labels, ...(Object.fromEntries(selected) as object) },
        annotations: annotationsOf(name, condition, settings.links),
      };
    });
  });
}

/** Every rule, in one group: that is what makes an alert see the recordings of the same moment. */
export function ruleGroup(settings: AlertSettings): RuleGroup {
  const recordings = new Map<string, Recording>();
  const alerts = ALERT_NAMES.flatMap((name) =>
    rulesOf(name, settings, (recording) => recordings.set(JSON.stringify(recording), recording)),
  );
  const recorded = [...recordings.values()];
  const thresholds = recorded.filter(({ record }) => record === Recorded.threshold);
  const inputs = recorded.filter(({ record }) => record !== Recorded.threshold);
  return {
    name: RULE_GROUP,
    interval: period(settings.interval),
    rules: [...inputs, ...alerts, ...thresholds],
  };
}
