import { z } from 'zod';
import { Attr } from '../signals/attributes';
import { labelName } from '../signals/prometheus';

const texts = z.record(z.string(), z.string()).default({});

/** The part of Alertmanager's webhook that the log uses. */
const webhookSchema = z.object({
  alerts: z.array(z.object({ status: z.string(), labels: texts, annotations: texts })),
});

/** A line for each alert of a webhook's body, or undefined if it is not one. */
export function alertLines(body: string): string[] | undefined {
  let alerts;
  try {
    ({ alerts } = webhookSchema.parse(JSON.parse(body)));
  } catch {
    return undefined;
  }
  return alerts.map(({ status, labels, annotations }) => {
    const subject = [Attr.connection, Attr.queue, Attr.job, Attr.scheduleName]
      .map((attribute) => labels[labelName(attribute)])
      .filter(Boolean)
      .join(' / ');
    const { summary, description, runbook_url: runbook } = annotations;
    return [
      status.toUpperCase(),
      labels.alertname,
      labels.severity && `(${labels.severity})`,
      subject && `[${subject}]`,
      description ?? summary,
      status === 'firing' && runbook && `Runbook: ${runbook}`,
    ]
      .filter(Boolean)
      .join(' ');
  });
}
