import { Metrics } from '../../src/signals/catalog';
import { labelName } from '../../src/signals/prometheus';
import { aggregate } from '../../src/signals/promql';
import { RANGE } from '../queries/counters';
import { withResource } from '../queries/processes';
import { JOB, series, VARIABLES } from '../queries/scope';
import { anyOf, fromPrometheus, type Variable } from '../variables';
import { LIMIT, type Search, traceTable, type TraceStore } from './store';
import { optionalTerm, type Term } from './terms';

// Jaeger searches one service at a time, for exact values, and cannot fill a variable. So the
// services and the values come from Prometheus, and each list is repeated for each service.

const PICKUPS = `last_over_time(${series(Metrics.consumed)}[${RANGE}])`;

function services(): Variable {
  const processes = `group by (job, instance, service_name) (${PICKUPS})`;
  const named = `group by (service_name) (${withResource(processes, ['service_name'], RANGE)})`;
  return anyOf(fromPrometheus('service', `query_result(${named})`))
    .label('Service')
    .description('The services whose traces are listed.')
    .regex('/service_name="(.*)"\\}/');
}

/** The attribute's value, if the variables leave it only one. */
function soleValue(attribute: (typeof JOB)[number]): Term {
  const values = aggregate('count', [attribute], PICKUPS);
  const sole = `${values} and on () count(${values}) == 1`;
  const wanted = `label_replace(${sole}, "term", "${attribute}=$1", "${labelName(attribute)}", "(.*)")`;
  return optionalTerm(VARIABLES[attribute], wanted);
}

const SCOPE = JOB.map(soleValue);

function logfmt({ equal, errors, boxes = [] }: Search): string {
  return [
    ...Object.entries(equal).map(([key, value]) => `${key}=${value}`),
    ...(errors ? ['error=true'] : []),
    ...[...SCOPE, ...boxes].map(({ key, value }) => `${key}=${value}`),
  ].join(' ');
}

export const jaeger: TraceStore = {
  name: 'jaeger',
  variables: [services(), ...SCOPE.map(({ variable }) => variable)],
  list(definition) {
    // The SDK has no builder for Jaeger's queries.
    const target = {
      refId: 'A',
      queryType: 'search',
      service: '${service}',
      tags: logfmt(definition.search),
      limit: LIMIT,
      _implementsDataqueryVariant: () => {},
    };
    const title = `${definition.title} in \${service}`;
    const description = `${definition.description} Connection, queue and job narrow it where they name a single value.`;
    return traceTable('jaeger', { ...definition, title, description }, { build: () => target })
      .overrideByName('startTime', [{ id: 'custom.width', value: 190 }])
      .overrideByName('duration', [{ id: 'custom.width', value: 92 }])
      .repeat('service')
      .repeatDirection(definition.halfWidth ? 'v' : 'h')
      .maxPerRow(2);
  },
};
