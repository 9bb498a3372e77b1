import { Metrics } from '../../src/signals/catalog';
import { labelName } from '../../src/signals/prometheus';
import { aggregate, select } from '../../src/signals/promql';
import { RANGE } from '../queries/counters';
import { withResource } from '../queries/processes';
import { JOB, series, VARIABLES } from '../queries/scope';
import { anyOf, fromPrometheus, type Variable } from '../variables';
import { LIMIT, optionalTerm, type Search, term, traceTable, type TraceStore } from './store';

// Jaeger searches one service at a time, for exact values, and cannot fill a variable. So the
// services and the values come from Prometheus, and each list is repeated for each service.

const PICKUPS = `last_over_time(${series(Metrics.consumed)}[${RANGE}])`;

const termName = (attribute: (typeof JOB)[number]): string => `${VARIABLES[attribute]}_term`;

function services(scoped: boolean): Variable {
  const pickups = scoped ? PICKUPS : `last_over_time(${select(Metrics.consumed)}[${RANGE}])`;
  const processes = `group by (job, instance, service_name) (${pickups})`;
  const named = `group by (service_name) (${withResource(processes, ['service_name'], RANGE)})`;
  return anyOf(fromPrometheus('service', `query_result(${named})`))
    .label('Service')
    .description('The services whose traces are listed.')
    .regex('/service_name="(.*)"\\}/');
}

/** The attribute's value, if the variables leave it only one. */
function soleValue(attribute: (typeof JOB)[number]): Variable {
  const values = aggregate('count', [attribute], PICKUPS);
  const sole = `${values} and on () count(${values}) == 1`;
  const wanted = `label_replace(${sole}, "term", "${attribute}=$1", "${labelName(attribute)}", "(.*)")`;
  return optionalTerm(termName(attribute), wanted);
}

function logfmt({ equal = {}, typed = {}, errors, scoped, tagged }: Search): string {
  const optional = [...(scoped ? JOB.map(termName) : []), ...(tagged ? ['tag_term'] : [])];
  return [
    ...Object.entries(equal).map(([key, value]) => `${key}=${value}`),
    ...(errors ? ['error=true'] : []),
    ...Object.entries(typed).map(([key, name]) => `${key}=${term(name).value}`),
    ...optional.map(term).map(({ key, value }) => `${key}=${value}`),
  ].join(' ');
}

export const jaeger: TraceStore = {
  name: 'jaeger',
  variables: (scoped) => [services(scoped), ...JOB.map(soleValue)],
  list(definition) {
    const target = {
      refId: 'A',
      queryType: 'search',
      service: '${service}',
      tags: logfmt(definition.search),
      limit: LIMIT,
      _implementsDataqueryVariant: () => {},
    };
    const caveat = definition.search.scoped
      ? ' Jaeger follows the connection, queue and job variables where they name a single value.'
      : '';
    const description = definition.description + caveat;
    const title = `${definition.title} in \${service}`;
    return traceTable('jaeger', { ...definition, title, description }, { build: () => target })
      .repeat('service')
      .repeatDirection('v');
  },
};
