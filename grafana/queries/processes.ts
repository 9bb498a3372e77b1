/**
 * Gives each series these attributes of its process. Prometheus puts them on the series only where
 * it is told to promote them, and otherwise on `target_info`. Over OTLP the service's name is in
 * neither place by default, but it is the end of `job`.
 */
export function withResource(expression: string, labels: string[], window: string): string {
  const info = `group by (job, instance, ${labels.join(', ')}) (last_over_time(target_info{${labels[0]}!=""}[${window}]))`;
  // A scraped process that restarts keeps its `instance`, and a join takes only one of the two.
  const latest = `topk by (job, instance) (1, ${info})`;
  const joined = `(${expression}) * on (job, instance) group_left (${labels.join(', ')}) ${latest}`;
  const either = `${joined} or on (job, instance) (${expression})`;
  const both = `label_join(${either}, "names", ";", "service_name", "job")`;
  return `label_replace(${both}, "service_name", "$1", "names", ";(?:.*/)?(.*)")`;
}
